"""What is said and when, on scripted timelines."""

import json
import math
import random
from pathlib import Path

import pytest

from edged.messages import encode
from edged.service.notify import agenda, wording
from edged.service.notify.agenda import Agenda
from edged.service.notify.matters import Conditions, Ending, Matter

HOUR = 3600
SAMPLE = Path(__file__).parents[2] / "fixtures/journal-v1-agenda.json"


class Timeline:
    def __init__(self, priority="normal", remind_every=math.inf):
        self.settings, self.now, self.up = (priority, remind_every), 1e9, True
        self.notices, self.reports, self.times, self.tries = [], [], [], []
        self.silent, self.unsure = {}, False
        self.agenda = Agenda()
        self.restart()

    def restart(self):
        saved, self.agenda = json.loads(encode(self.agenda.snapshot())), Agenda()
        self.agenda.restore(saved)
        self.agenda.priority, self.agenda.remind_every = self.settings
        return self

    def say(self, name, state="raised", priority="normal", past=False, **more):
        text = f"gw plant: {name} is {'back' if state == 'cleared' else 'off'}"
        said = {"id": name, "state": state, "priority": priority, "text": text}
        self.agenda.hear("gw plant", said | {"reason": "recovered"} | more, self.now, past=past)
        return self

    def run(self, seconds, step=1):
        back = None if self.unsure else Ending("sending again", recovered=True)
        for _ in range(seconds // step):
            self.now += step
            matters = [Matter("silent", "gw plant", *one) for one in self.silent.items()]
            self.agenda.observe(Conditions({m.key: m for m in matters}, lambda _: back), self.now)
            if report := self.agenda.due(self.now):
                self.tries.append(self.now)
                if not self.up:
                    self.agenda.failed(self.now)
                    continue
                self.agenda.delivered(report, self.now)
                self.notices.append(wording.notice(report, "gw", lambda one: f"page/{one or ''}"))
                self.reports.append(report)
                self.times.append(self.now)
        return self

    @property
    def titles(self):
        return [one.title.removeprefix("gw plant: ") for one in self.notices]


def test_a_start_a_worsening_a_rise_and_an_end_are_told_and_no_small_update():
    line = Timeline().say("a").run(60).say("a", "updated").run(60)
    line.say("a", "updated", acknowledged={}).run(60).say("a", "updated", worse=True).run(60)
    line.say("a", "updated", "high").run(60).say("a", "cleared", "high").run(60)
    assert line.titles == [
        "incident",
        "incident is worse",
        "incident is worse (high priority)",
        "back to normal",
    ]
    assert [one.tone for one in line.notices] == ["warning", "warning", "failure", "success"]
    assert line.notices[0].lines == [("gw plant: a is off", "page/a", 1)]


def test_only_those_who_were_told_hear_of_the_end():
    line = Timeline("high").say("a").say("b").say("c", "cleared", "high").run(60)
    line.say("b", "updated", "high").run(60).say("b", "updated").run(60)
    line.say("a", "cleared").say("b", "cleared", reason="shelve").run(60)
    assert line.titles == ["incident (high priority)", "closed"]
    assert (line.notices[1].tone, line.agenda.snapshot()["items"]) == ("info", [])


def test_a_new_target_hears_only_of_what_nobody_has_acknowledged():
    line = Timeline().say("a", past=True).say("b", past=True, acknowledged={}).run(60)
    line.say("b", "cleared").run(60)
    assert [one.text for notice in line.notices for one in notice.lines] == ["gw plant: a is off"]


@pytest.mark.parametrize("answer", [{"acknowledged": {}}, {"state": "cleared", "reason": "shelve"}])
def test_reminders_survive_a_restart_and_end_with_an_answer(answer):
    line = Timeline(remind_every=HOUR).say("a").run(HOUR // 2, 10).restart().run(2 * HOUR, 10)
    assert line.titles == ["incident", "still open", "still open"]
    assert line.times[2] - line.times[1] == line.times[1] - line.times[0] == HOUR
    assert line.notices[2].lines[0].text.endswith("(noticed 2 hours ago; not acknowledged)")
    line.say("a", **{"state": "updated"} | answer).run(5 * HOUR, 60)
    assert line.titles.count("still open") == 2


def test_reminders_come_together_and_a_clock_that_goes_back_delays_none():
    line = Timeline(remind_every=HOUR).say("a").run(600, 10).say("b").run(600, 10)
    line.now -= 100 * HOUR
    assert line.run(HOUR, 10).titles == ["incident", "incident", "2 still open"]


def test_a_flood_is_one_digest_with_high_priority_first():
    line = Timeline()
    for number in range(200):
        line.say(f"s{number}", priority="high" if number == 150 else "normal").run(number % 40 == 0)
    [digest] = line.run(600).notices
    assert (line.titles, digest.link) == (["200 incidents (high priority)"], "page/")
    assert digest.lines[0].text == "Incident, high priority · gw plant: s150 is off"
    assert sum(one.matters for one in digest.lines) == 200


def test_a_lasting_flood_slows_down_but_holds_high_priority_for_half_a_minute_at_most():
    line = Timeline()
    for number in range(240):
        line.say(f"s{number}").run(15, 5)
    assert len(line.notices) <= 21
    line.run(300).say("next").run(2).say("freezer", priority="high").run(30)
    assert "freezer" in line.notices[-1].lines[0].text


def test_an_outage_is_retried_ever_less_often_and_ends_in_one_digest():
    line = Timeline().say("told").run(10)
    line.up = False
    line.say("a", priority="high").say("a", "cleared", "high").say("b").say("told", "cleared")
    line.run(HOUR, 2)
    gaps = [later - at for at, later in zip(line.tries[1:], line.tries[2:], strict=False)]
    assert (gaps[:5], max(gaps)) == ([2, 4, 8, 16, 30], 30)
    line.up = True
    assert line.restart().run(600).titles[1:] == ["2 incidents, 1 ended (high priority)"]
    assert [one.text.partition(" (")[0] for one in line.notices[1].lines] == [
        "Came and went, high priority · gw plant: a is off. Then: a is back",
        "Incident · gw plant: b is off",
        "Back to normal · gw plant: told is back",
    ]


def test_what_there_is_no_room_for_is_counted(monkeypatch):
    monkeypatch.setattr(agenda, "_MOST_ENDED", 5)
    line = Timeline().say("first", priority="high").say("first", "cleared", "high")
    for number in range(20):
        line.say(str(number)).say(str(number), "cleared")
    [digest] = line.run(60).notices
    assert ("first" in digest.lines[0].text, digest.lines[-1].text) == (True, "And 16 more.")


@pytest.mark.parametrize(
    ("news", "word"),
    [({"state": "updated", "worse": True}, "worse"), ({"state": "cleared"}, "ended")],
)
def test_news_that_comes_while_a_notice_is_on_its_way_is_not_lost(news, word):
    line = Timeline().say("a")
    report = line.agenda.due(line.now + 5)
    line.say("a", **news).agenda.delivered(report, line.now + 6)
    assert [one.word for one in line.run(60).reports[0].points] == [word]


def test_silent_sensors_are_told_by_priority_and_are_back_only_on_evidence():
    line = Timeline()
    line.silent = {"a": "normal", "b": "normal", "c": "low"}
    line.run(60).restart()
    line.silent, line.unsure = {"b": "normal"}, True
    line.run(60).unsure = False
    assert [one.lines[0].text for one in line.run(60).notices] == [
        "gw plant: no readings from a, b",
        "gw plant: a is sending again",
    ]


def test_a_sensor_that_comes_and_goes_is_told_of_four_times():
    line = Timeline()
    for turn in range(100):
        line.silent = {} if turn % 2 else {"a": "high"}
        line.run(300, 10).restart()
    assert line.run(HOUR, 10).titles == [
        "silent (high priority)",
        "sending again",
        "silent again (high priority)",
        "sending again",
    ]


def test_the_sample_of_version_1_opens_whole_and_a_damaged_one_is_refused():
    line = Timeline(remind_every=HOUR)
    line.agenda.restore(json.loads(SAMPLE.read_text()))
    line.now, line.silent = line.now + 2 * HOUR, {"door": "normal"}
    assert [one.text.partition(" ·")[0] for one in line.run(1).notices[0].lines] == [
        "Came and went, high priority",
        "Silent again",
        "Still open",
    ]
    with pytest.raises(ValueError):
        Agenda().restore(json.loads(SAMPLE.read_text().replace("high", "hugh")))


@pytest.mark.parametrize("seed", range(10))
def test_through_outages_and_restarts_each_start_and_end_is_told_once(seed):
    line, chance, still_open = Timeline(remind_every=HOUR), random.Random(seed), []
    for number in range(60):
        line.say(str(number), priority=chance.choice(["normal", "high"]))
        still_open.append(str(number))
        while still_open and chance.random() < 0.5:
            line.say(still_open.pop(chance.randrange(len(still_open))), "cleared")
        line.up = chance.random() < 0.6
        line = line.run(chance.choice([0, 5, 200]), 5)
        line = line.restart() if chance.random() < 0.2 else line
    line.up = True
    points = [one for report in line.run(600, 5).reports for one in report.points]
    for name in map(str, range(60)):
        words = [one.word for one in points if one.matter.name == name and one.word != "reminder"]
        assert words in ([["new"]] if name in still_open else [["new", "ended"], ["passed"]])
