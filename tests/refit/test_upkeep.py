"""A learning monitor on a scripted timeline: its streams, its refits, and what it never learns."""

from itertools import pairwise

import numpy as np
import pytest

from edged import watch
from edged.incidents.settings import StreamRule
from edged.learn import store
from edged.refit.exclusions import Exclusions
from edged.refit.job import RefitFailed
from edged.refit.schedule import EVERY_S, FIRST_AFTER, Schedule
from edged.refit.upkeep import Left, Refitted
from tests.support.learning import ROOMS, LearningScript, Noting, rooms


def gaps(job, slot):
    """Return the steps at which a refit gets no value of a stream."""
    rows = store.Store.restored(job.store).read(job.width)
    Exclusions(job.excluded).blank(rows)
    return rows.steps[np.isnan(rows.values[:, slot])].tolist()


@pytest.fixture
def short_store(monkeypatch):
    monkeypatch.setattr(store, "SPAN_S", 1)
    monkeypatch.setattr(store, "_FEWEST_STEPS", 100)


@pytest.mark.parametrize("period_s", [0.1, 1.0, 900.0])
def test_refits_grow_rarer_and_each_is_adopted_before_the_next(period_s):
    schedule, starts = Schedule(period_s), []
    for _ in range(40):
        starts.append(schedule.due)
        assert starts[-1] < schedule.start(starts[-1], 1000) < schedule.due
    assert starts[0] == FIRST_AFTER
    assert np.diff(starts)[-1] * period_s == pytest.approx(EVERY_S)
    schedule.join(starts[-1] + 1)
    assert (schedule.due - starts[-1]) * period_s < max(3000, 300 * period_s)


def test_it_is_not_shown_as_healthy_before_it_watches_and_then_says_what_it_knows():
    script, table = LearningScript(), rooms(400)
    assert not script.watch.view().heard
    assert script.run(ROOMS, table[:2]).watch.view().learning["watched"] == 0
    view = script.run(ROOMS, table[2:]).watch.view()
    assert (view.learning["watched"], view.size, view.learning["refits"]) == (3, 3, 2)
    assert view.learning["model_age_s"] == (400 - 384) * 900
    assert view.learning["text"].startswith("Watching 3 streams.")


EVERY_SETTING = (
    StreamRule(match="room*", unit="°C", priority="high", high=99, low=1, min_change=0.1),
    StreamRule(match="room0", kind="level", invalid=(85,), only_while="room2"),
    StreamRule(match="room1", only_while="room2"),
)


@pytest.mark.parametrize("streams", [(), EVERY_SETTING])
def test_slots_and_messages_depend_on_neither_the_order_of_arrival_nor_restarts(streams):
    table = rooms(420)
    table[:100, 0], table[300:320, 1] = np.nan, 40
    straight, restarted = (LearningScript(streams=streams) for _ in range(2))
    straight.run(ROOMS, table)
    for start, end in pairwise([0, 1, 100, 101, 256, 257, 310, 384, 420]):
        restarted.run(ROOMS[::-1], table[start:end, ::-1]).restart()
    assert straight.names == restarted.names == ["room1", "room2", "room0"]
    assert straight.on("incident")
    assert restarted.said == straight.said


@pytest.mark.parametrize("word", [None, "shelve", "accept", "false", "false afterwards"])
def test_a_fault_is_learnt_only_if_it_is_called_normal(word):
    script, table = LearningScript(), rooms(390)
    table[300:320, 1] += 20
    script.run(ROOMS, table[:320])
    identity = script.on("incident")[0]["id"]
    if word in ("shelve", "accept", "false"):
        script.command(word, incident=identity)
    script.run(ROOMS, table[320:380])
    if word == "false afterwards":
        script.watch.judge(identity, real=False)
    job = script.run(ROOMS, table[380:]).refitter.jobs[-1]
    unlearnt = set(gaps(job, 1)) & set(range(300, 320))
    assert len(unlearnt) == (20 if word in (None, "shelve") else 0)
    assert (set(range(320, 350)) <= set(gaps(job, 1))) or word != "shelve"
    assert gaps(job, 0) == []


def test_an_open_incident_and_a_pause_are_not_learnt():
    script, table = LearningScript(), rooms(390)
    table[350:, 1] += 20
    script.run(ROOMS, table[:280]).command("pause")
    script.run(ROOMS, table[280:290]).command("resume")
    job = script.run(ROOMS, table[290:]).refitter.jobs[-1]
    assert gaps(job, 0) == [*range(280, 290)]
    assert set(gaps(job, 1)) >= {*range(280, 290), *range(350, 384)}


def test_a_reading_from_a_fault_is_not_carried_into_the_next_burst():
    steps = np.r_[0:8, 80:88, 160:168]
    rows = store.Rows(steps, steps * 1.0, np.ones((24, 1)), 0, 0)
    Exclusions(np.array([[1, 0, 30, 50]])).blank(rows)
    assert steps[np.isnan(rows.values[:, 0])].tolist() == [87]


def test_a_failed_refit_is_counted_and_a_slow_one_is_adopted_late():
    class Unreliable(Noting):
        asked = 0

        def finish(self, job):
            self.asked += 1
            if self.asked == 1:
                raise RefitFailed("no memory")
            return super().finish(job) if self.asked == 5 else None

    script = LearningScript(refitter=Unreliable()).run(ROOMS, rooms(400))
    assert script.watch.take_news() == [Refitted(0, "no memory"), Refitted(3)]
    assert [script.watch.progress()[key] for key in ("refits", "failed_refits")] == [1, 1]


def test_streams_join_up_to_the_limit_and_a_dead_one_makes_room(monkeypatch, short_store):
    monkeypatch.setattr(watch, "MOST_STREAMS", 3)
    script, table, names = LearningScript(), rooms(300, 4), (*ROOMS, "late")
    table[50:, 1] = table[:200, 3] = np.nan
    script.run(names, table[:250])
    assert (script.names, script.dropped["no_free_slot"]) == ([*ROOMS], 50)
    assert script.on("silent")[-1]["streams"] == ["room1"]
    script.run(names, table[250:280]).restart()
    script.run(names, table[280:])
    assert (script.names, script.dropped["no_free_slot"]) == (["room0", "late", "room2"], 56)
    assert (script.on("silent")[-1]["streams"], script.on("incident")) == ([], [])


def test_a_stream_that_has_left_can_come_back(short_store):
    script, table = LearningScript(), rooms(300)
    table[50:280, 1] = np.nan
    assert script.run(ROOMS, table[:270]).names == ["room0", "", "room2"]
    assert Left(["room1"]) in script.watch.take_news()
    assert script.watch.progress()["streams"] == 2
    assert script.run(ROOMS, table[270:]).names == [*ROOMS]


@pytest.mark.parametrize("joined_before", [0, 20])
def test_a_renamed_stream_keeps_its_model(joined_before):
    script, table, names = LearningScript(), rooms(340), ("room0", "cellar", "room2")
    table[322:, 1] += 20  # a stream that had to start again would take this for normal
    script.run(ROOMS, table[: 320 - joined_before]).run(names, table[320 - joined_before : 320])
    script.rename = {"cellar": "room1"}
    script.restart()
    script.run(names, table[320:])
    assert [name for name in script.names if name] == [*names]
    assert script.on("incident")[0]["streams"][0]["name"] == "cellar"
    script.run(["room1"], table[:5, :1]).restart()
    assert script.names == [*names, "room1"], "a rename counts once"


def renamed_in_a_fault():
    script, table, names = LearningScript(), rooms(640), ("room0", "cellar", "room2")
    table[620:, 1] += 20
    script.run(ROOMS, table[:300]).run(names, table[300:635])
    script.rename = {"cellar": "room1"}
    script.restart()
    return script, table, names


def test_an_incident_that_a_rename_ends_still_names_its_stream():
    script, table, names = renamed_in_a_fault()
    script.run(names, table[635:])
    [cleared] = [one for one in script.on("incident") if one["state"] == "cleared"]
    assert [stream["name"] for stream in cleared["streams"]] == ["cellar"]


def test_a_slow_stream_is_not_silent_before_its_second_reading_but_a_dead_one_is():
    script, table = LearningScript(period_s=60.0), rooms(700)
    table[1:, 2], table[np.arange(700) % 60 > 0, 1] = np.nan, np.nan
    script.run(ROOMS, table)
    assert [one["streams"] for one in script.on("silent")] == [["room2"]]


def test_an_alarm_that_a_rename_ends_does_not_outlast_a_restart_before_the_next_step():
    script, table, names = renamed_in_a_fault()
    script.restart()
    assert not script.run(names, table[635:636]).on("stat")[-1]["alarm"]
