"""When a monitor counts as blind, on a scripted timeline."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from edged.service.health.sight import Counts, Sight
from tests.support.bundles import quick_bundle
from tests.support.timelines import WatchScript

NOTHING_YET = Counts(0, Counter(), Counter(), 0, 1.0, 1.0, 0.0, False, False)


class Timeline:
    def __init__(self, **facts):
        self.counts = replace(NOTHING_YET, **facts)
        self.now, self._sight = 0, Sight("plant", self.counts, 0)

    def run(self, seconds, readings=0, steps=1, silent=False, **dropped):
        """Return the problems at the end. The counts are for each second."""
        for _ in range(seconds):
            was, self.now = self.counts, self.now + 1
            self.counts = replace(
                was,
                readings=was.readings + readings,
                steps=was.steps + steps,
                dropped=was.dropped + Counter(dropped),
                own_dropped=was.own_dropped + Counter(dropped),
                mostly_silent=silent,
            )
            self.problems = self._sight.problems(self.counts, self.now)
        return {one.cause: one.fails for one in self.problems}


def test_steps_without_readings_are_blindness_until_a_reading_comes():
    timeline = Timeline()
    assert timeline.run(18) == {}
    assert timeline.run(1) == {"nothing_heard": True}
    assert timeline.run(1, readings=1) == {}
    assert timeline.run(100) == {}, "its streams are not overdue"
    assert timeline.run(1, silent=True) == {"nothing_heard": True}


@pytest.mark.parametrize("facts", [{"usual_s": 60}, {"silent_after_s": 600}, {"excused": True}])
def test_streams_that_are_known_to_be_quiet_get_their_time(facts):
    assert Timeline(**facts).run(190) == {}


def test_a_monitor_stalls_after_three_periods_and_fifteen_seconds_until_its_next_step():
    timeline = Timeline()
    assert timeline.run(18, readings=1, steps=0) == {}
    assert timeline.run(1, readings=1, steps=0) == {"stalled": True}
    assert timeline.run(1, readings=1) == {}


@pytest.mark.parametrize(
    ("reason", "readings"), [("late", 5), ("no_time", 5), ("malformed", 1), ("overload", 1)]
)
def test_most_readings_being_dropped_is_named_while_it_lasts(reason, readings):
    timeline = Timeline()
    assert timeline.run(30, readings=10, **{reason: 4}) == {}
    assert timeline.run(10, readings=readings, **{reason: 4}) == {"readings_dropped": True}
    assert f"80% of its readings, mostly as {reason}" in timeline.problems[0].text
    assert timeline.run(10, readings=5) == {}


def test_other_peoples_streams_are_a_failure_only_if_ours_are_missing():
    timeline = Timeline()
    assert timeline.run(10, readings=10, unknown_stream=9) == {"readings_dropped": False}
    assert timeline.problems[0].is_harmless
    assert timeline.run(10, 10, silent=True, unknown_stream=9) == {"readings_dropped": True}
    assert not timeline.problems[0].is_harmless


def test_a_few_bad_messages_among_slow_readings_are_not_most():
    timeline = Timeline()
    timeline.run(10, readings=1)
    timeline.run(1, malformed=3)
    assert timeline.run(14) == {}


@pytest.mark.parametrize("away_s", [15, 60, 500])
def test_our_own_absence_is_nobodys_silence(away_s):
    script = WatchScript(quick_bundle("ab"), "payload")
    script.run("ab", np.zeros((30, 2))).restart(after=away_s)
    script.watch.come_back()
    script.run("ab", np.zeros((10, 2)))
    assert script.on("silent") == []
    script.run("a", np.zeros((20, 1)))
    assert [one["streams"] for one in script.on("silent")] == [["b"]]


@pytest.mark.parametrize("kept", [slice(None), slice(2, 3)])
def test_nor_is_it_when_one_device_has_kept_readings_of_that_time(kept):
    script = WatchScript(quick_bundle("abc"), "payload")
    left = script.run("abc", np.zeros((30, 3))).wall
    script.restart(after=60)
    script.watch.come_back()
    for second in range(60)[kept]:
        script.say(left + second, a=0)
    script.run("abc", np.zeros((20, 3)))
    assert script.on("silent") == []
    assert not script.dropped


def test_an_incident_outlasts_our_absence_though_another_device_tells_of_that_time():
    script, fault = WatchScript(quick_bundle("abc"), "payload"), np.tile([0, 10.0, 0], (30, 1))
    left = script.run("abc", np.zeros((30, 3))).run("abc", fault).wall
    script.restart(after=60)
    script.watch.come_back()
    for second in range(60):
        script.say(left + second, a=0)
    script.run("abc", fault)
    assert [alarm["state"] for alarm in script.on("alarm")] == ["raised"]


@pytest.mark.parametrize("away_s", [60, 500])
def test_a_fault_that_began_in_our_absence_is_no_part_of_the_one_before(away_s):
    script, noise = WatchScript(quick_bundle("abc"), "payload"), np.zeros((30, 3))
    script.run("abc", noise)
    while not script.on("incident"):
        script.run("abc", np.array([[5.0, 0, 0]]))
    script.restart(after=away_s)
    script.watch.come_back()
    script.run("abc", noise + np.array([5, 5, 0]))
    raised = [one for one in script.on("incident") if one["state"] == "raised"]
    assert [one["streams"][0]["name"] for one in raised] == ["a", "b"]
