"""Commands for chosen streams, as the daemon's monitor obeys them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edged import Monitor
from edged.requests import Request
from tests.support.bundles import quick_bundle
from tests.support.faults import healthy, lives, named
from tests.support.fitted import every_model, fitted_bundle
from tests.support.schemas import check
from tests.support.timelines import WatchScript

NAMES = ("oven/top", "oven/bottom", "bearing", "flow")


class Plant(WatchScript):
    """The top of the oven and the bearing each have an open incident."""

    def __init__(self, bundle=None):
        super().__init__(replace(bundle or quick_bundle(4), streams=NAMES), "arrival")
        self._random = np.random.default_rng(0)
        self.go(100, 0).go(40, [9, 0, 0, 0]).go(40)
        self.oven, self.bearing = self.watch.open

    def go(self, steps, shifts=(9, 0, 9, 0)):
        return self.run(NAMES, self._random.normal(size=(steps, 4)) + shifts)

    def send(self, word, **keys):
        """Return the reply, and the (id, state, reason) of each incident that has news."""
        reply, *said = self.command(word, **keys)
        for message in (reply, *said):
            check(message.topic, message.payload)
        news = [one.payload for one in said if one.kind == "incident"]
        return reply.payload, [(one["id"], one["state"], one.get("reason")) for one in news]

    def raised(self):
        found = (one for one in self.on("incident") if one["state"] == "raised")
        return [(one["streams"][0]["name"], one["step"]) for one in found][2:]


@pytest.mark.parametrize("word", ["accept", "reset", "pause", "shelve", "false"])
@pytest.mark.parametrize("target", ["streams", "stream", "incident"])
def test_a_command_touches_only_what_it_names(word, target):
    plant = Plant()
    keys = {target: {"streams": ["oven/*"], "stream": "oven/top", "incident": plant.oven}[target]}
    reply, news = plant.send(word, **keys)
    assert (reply["ok"], reply["incidents"]) == (True, [plant.oven])
    assert news == [(plant.oven, "cleared", word)]
    plant.go(60)
    assert plant.bearing in plant.watch.open
    assert not any(stat.get("paused") for stat in plant.on("stat"))
    assert [name for name, _ in plant.raised()] == ["oven/top"] * (word == "reset")
    assert [one["state"] for one in plant.on("alarm")].count("cleared") == 0


def test_an_acknowledgement_says_who_and_why_lasts_and_is_given_once():
    plant = Plant()
    assert plant.send("ack", incident=plant.oven, by="day shift", note="on it")[1] == [
        (plant.oven, "updated", None)
    ]
    plant.restart()
    assert plant.send("ack", by="night shift")[1] == [(plant.bearing, "updated", None)]
    plant.go(60, 0)
    ends = {one["id"]: one["acknowledged"] for one in plant.on("incident") if "reason" in one}
    assert (ends[plant.oven]["by"], ends[plant.oven]["note"]) == ("day shift", "on it")
    assert ends[plant.bearing]["by"] == "night shift"


@every_model
@pytest.mark.parametrize("word", ["shelve", "pause"])
def test_a_shelf_ends_by_itself_over_a_restart_and_the_fault_was_not_learnt(bundle, word):
    plant = Plant(bundle())
    plant.send(word, streams=["oven/top"], by="fitter", **{"for": "5min"})
    [shelved] = plant.on("incidents")[-1]["shelved"]
    assert (shelved["name"], shelved["by"], shelved["command"]) == ("oven/top", "fitter", word)
    plant.go(100).restart()
    plant.go(100, [np.nan, 0, 9, 0]).go(130)
    [(name, step)] = plant.raised()
    assert name == "oven/top" and 480 <= step < 495
    assert plant.on("incidents")[-1]["shelved"] == plant.on("silent") == []


def test_a_shelf_outlasts_a_bundle_and_is_ended_by_name_or_incident():
    plant = Plant()
    plant.send("shelve", incident=plant.oven)
    plant.send("pause", streams=["flow"])
    other = WatchScript(quick_bundle(NAMES[::-1], h=150.0), "arrival")
    with pytest.raises(ValueError, match="another bundle"):
        other.watch.restore(plant.watch.snapshot())
    assert other.command("unshelve")[0].payload["streams"] == ["oven/top"]
    assert other.command("resume")[0].payload["streams"] == ["flow"]
    assert plant.send("unshelve", incident=plant.oven)[0]["streams"] == ["oven/top"]
    assert plant.send("resume", streams=["f*"])[0]["streams"] == ["flow"]


def test_the_whole_monitor_can_be_paused_for_a_while():
    plant = Plant()
    assert len(plant.send("pause", **{"for": 60})[1]) == 2
    assert plant.on("incidents")[-1]["paused"]["until"] == "2027-01-15T08:04:00Z"
    plant.go(80)
    assert sum("paused" in stat for stat in plant.on("stat")) == 60
    assert len(plant.raised()) == 1


def test_unknown_keys_are_ignored_and_named():
    reply, news = Plant().send("reset", sensor="oven/top", request="7")
    assert (reply["ok"], reply["ignored"], reply["request"], len(news)) == (
        True,
        ["sensor"],
        "7",
        2,
    )
    assert "the whole monitor" in reply["text"] and "Ignored: sensor" in reply["text"]


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"command": "pause", "streams": []}, "empty"),
        ({"command": "pause", "streams": None}, "must be a list"),
        ({"command": "pause", "stream": 3}, "must be a list"),
        ({"command": "pause", "streams": ["flow", "ovne/*"]}, "no stream matches 'ovne"),
        ({"command": "accept", "stream": "FLO"}, "but there is flow"),
        ({"command": "accept", "incident": None}, "must be an id"),
        ({"command": "accept", "incident": "x"}, "no such open incident"),
        ({"command": "accept", "for": "2h"}, "does not expire"),
        ({"command": "pause", "for": "soon"}, "not a duration"),
        ({"command": "pause", "for": "9999y"}, "100 years"),
        ({"command": "shelve"}, "needs streams"),
        ({"command": "false"}, "needs streams"),
        ({"command": "ack", "streams": ["flow"]}, "no such open incident"),
        ({"command": "unshelve", "streams": ["flow"]}, "no shelved or paused stream"),
        ({"command": {}, "by": "\ud800", "note": [1]}, "unknown command"),
    ],
)
def test_a_command_that_does_not_fit_is_refused_and_changes_nothing(keys, why):
    plant, twin, request = Plant(), Plant(), Request("plant", json.dumps(keys).encode())
    with pytest.raises(ValueError, match=why) as refusal:
        plant.watch.command(request, plant.wall)
    check("reply", request.refused(refusal.value, plant.wall).payload)
    assert plant.go(40, 0).said == twin.go(40, 0).said


@every_model
@pytest.mark.parametrize("streams", [None, [0]])
def test_accepting_one_sensor_never_blinds_another(bundle, streams):
    monitor, values = Monitor(bundle()), healthy(500, 4)
    values[100:, 0] += 10
    values[155:, 1] += 10
    lives(monitor, values[:150])
    assert monitor.command("accept", streams).state == "cleared"
    accepted, other = lives(monitor, values[150:])
    assert (accepted.last.reason, named(other.last)) == ("accept", [1])
    assert other.raised < 170


@every_model
@pytest.mark.parametrize("after", [0, 15, 30])
@pytest.mark.parametrize("code", [65535, -127])
def test_an_error_code_after_accept_neither_latches_nor_blinds(bundle, code, after):
    monitor, values = Monitor(bundle()), healthy(900, 4)
    values[100 + after, 0] = code
    values[800:, 0] += 6
    lives(monitor, values[:100])
    monitor.accept()
    *brief, fault = lives(monitor, values[100:])
    assert all(life.cleared < 200 for life in brief)
    assert 800 <= fault.raised < 815


@pytest.mark.parametrize("change", ["stuck", "shifted"])
def test_an_accepted_sensor_keeps_its_stuck_check(change):
    monitor, values = Monitor(fitted_bundle()), healthy(900, 4)
    values[:, 0] += 10 * (change == "shifted")
    values[:400, 0] = 0.3 if change == "stuck" else values[:400, 0]
    values[700:, 0] = values[699, 0]
    lives(monitor, values[:100])
    monitor.command("accept", 0)
    _, again = lives(monitor, values[100:])
    assert 700 < again.raised < 730
    assert again.last.causes[0].change == "stuck"


def test_the_library_takes_places_or_patterns_and_tells_with_the_next_result():
    monitor = Monitor(quick_bundle(NAMES))
    [life] = lives(monitor, healthy(30, 4) + np.array([9, 9, 0, 0]))
    assert monitor.command("ack", incident=life.last.id, by="a program") is None
    assert named(monitor.command("shelve", "oven/t*", duration=60)) == [1]
    assert monitor.command("pause", [np.int64(1)]).state == "cleared"
    step, g, h, active, alarm, event = result = monitor.step(np.zeros(4))
    assert (step, g < h, active, alarm, event) == (30, True, 2, False, None)
    assert [one.state for one in result.incidents] == ["updated", "updated", "cleared"]
    assert not monitor.step(np.zeros(4)).incidents
    with pytest.raises(ValueError, match="give 0 to 3"):
        monitor.command("shelve", 4)


def test_false_for_one_stream_leaves_the_others_of_its_incident():
    monitor, values = Monitor(quick_bundle(4)), healthy(300, 4)
    values[50:, :2] += 8
    lives(monitor, values[:100])
    monitor.command("false", 0)
    [life] = lives(monitor, values[100:])
    assert (named(life.last), life.last.state) == ([1], "updated")


def test_a_short_pause_does_not_cut_a_shelf_short():
    plant = Plant()
    plant.send("shelve", stream="bearing", **{"for": "200s"})
    plant.send("pause", streams=["*"], **{"for": "10s"})
    assert [name for name, _ in plant.go(100).raised()] == ["oven/top"]
    assert [name for name, _ in plant.go(150).raised()] == ["oven/top", "bearing"]


def test_a_reply_does_not_say_watching_while_the_whole_monitor_is_paused():
    plant = Plant()
    plant.send("shelve", stream="bearing")
    plant.send("pause")
    assert "once the whole monitor's pause has ended" in plant.send("unshelve")[0]["text"]


@pytest.mark.parametrize("start", [-1e6, 2e9])
@pytest.mark.parametrize("streams", [None, 0])
def test_a_duration_that_is_given_before_the_first_step_counts_from_it(start, streams):
    monitor, values = Monitor(quick_bundle(4)), healthy(200, 4)
    values[:, 0] += 9
    monitor.command("pause", streams, duration=100)
    [life] = lives(monitor, values, start + np.arange(200.0))
    assert 100 <= life.raised < 105
