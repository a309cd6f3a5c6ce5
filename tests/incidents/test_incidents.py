"""One fault is one incident, which lasts until the value is back."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from edged import Monitor
from edged.detect.global_statistics import GlobalChoice
from edged.incidents.commands import COMMANDS
from edged.incidents.life import MOVES
from tests.support.bundles import quick_bundle
from tests.support.faults import healthy, lives, named
from tests.support.fitted import every_model
from tests.support.plants import START, fit_table
from tests.support.timelines import stored

DAY = 86400.0


@every_model
@pytest.mark.parametrize("second", [230, 395, 410])
def test_a_second_fault_is_its_own_incident_also_as_the_first_ends(bundle, second):
    values = healthy(700, 4)
    values[150:400, 0] += 6
    values[second : second + 80, 2] -= 30
    first, other = lives(bundle(), values)
    assert (named(first.last), named(other.last)) == ([0], [2])
    assert first.last.id != other.last.id
    assert second <= other.raised <= second + 12
    assert (first.last.reason, other.last.reason) == ("recovered", "recovered")
    assert 400 <= first.cleared < 450
    assert second + 80 <= other.cleared < second + 130


@pytest.mark.parametrize(
    ("choice", "h"),
    [
        (GlobalChoice("zou"), 130),
        (GlobalChoice("max"), 16),
        (GlobalChoice("sum"), 65),
        (GlobalChoice("combined", dense_offset=25.0, dense_scale=2.0), 120),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_every_global_statistic_sees_past_what_is_explained(choice, h):
    values = healthy(400, 20)
    values[50:, :15] += 5
    values[300:, 17] += 5
    first, second = lives(quick_bundle(20, h=h, global_choice=choice), values)
    assert (named(first.last), named(second.last)) == (list(range(15)), [17])
    assert second.raised < 310


@pytest.mark.parametrize("shift", [1, 8])
def test_two_hundred_streams_that_move_at_once_are_one_incident(shift):
    values = healthy(500, 300)
    values[100:300, :200] += shift
    [life] = lives(quick_bundle(300, h=300), values)
    assert set(range(200)) <= set(named(life.last))
    assert len(life.last.causes) < 205


def test_of_thousands_in_a_fault_a_few_that_seem_back_take_no_others_with_them():
    [life] = lives(quick_bundle(3000, h=1500), healthy(700, 3000) + 1)
    assert min(len(event.causes) for step, event in life.events if step > 150) > 2950


def test_the_alarm_is_open_while_any_incident_is():
    monitor, values = Monitor(quick_bundle(5)), healthy(500, 5)
    values[50:200, 0] += 5
    values[150:350, 1] += 5
    results = list(map(monitor.step, values))
    told = [(result.event.state, named(result.event)) for result in results if result.event]
    assert told == [("raised", [0]), ("updated", [0, 1]), ("updated", [1]), ("cleared", [1])]
    assert all(result.alarm and result.g > result.h for result in results[60:350])


def test_an_incident_remembers_every_stream_each_with_its_own_start():
    values = healthy(700, 10)
    values[100:200, 3] += 8
    values[104:500, 6] -= 4
    [life] = lives(quick_bundle(10), values)
    assert [named(event) for _, event in life.events][-3:] == [[3, 6], [6], [3, 6]]
    assert {cause.index: cause.since for cause in life.last.causes} == {3: 100, 6: 104}


@pytest.fixture(scope="module")
def rooms():
    """Four rooms in degrees that follow the weather and the day, read every ten minutes."""
    random, rows = np.random.default_rng(0), np.arange(9000)
    weather = lfilter([0.1], [1, -0.995], random.normal(size=rows.size))
    gusts = np.exp(lfilter([0.25], [1, -0.97], random.normal(size=(rows.size, 4)), axis=0))
    own = lfilter([0.03], [1, -0.9], gusts * random.normal(size=gusts.shape), axis=0)
    values = 21 + (weather + 0.5 * np.sin(2 * np.pi * rows / 144))[:, None] + own
    times = START + 600.0 * rows
    fitted = fit_table(times[:6000], values[:6000], 1e5)
    assert fitted.parameters.restless
    return fitted.bundle, times[6000:], values[6000:]


def of_stream(found, stream):
    return [life for life in found if life.first == stream]


@pytest.mark.parametrize("shift", [8, -60])
def test_a_change_that_stays_is_open_until_it_is_adopted_and_says_how_far(rooms, shift):
    bundle, times, values = rooms
    faulty = values + shift * (np.arange(len(values)) >= 300)[:, None] * np.eye(4)[2]
    found = lives(bundle, faulty, times)
    life = of_stream(found, 2)[0]
    raised, last = life.events[0][1].causes[0], life.last.causes[0]
    assert (life.raised, named(life.last)) == (300, [2]), "its peers are not dragged in"
    assert (raised.value, raised.change) == (faulty[300, 2], "up" if shift > 0 else "down")
    assert raised.expected == pytest.approx(values[300, 2], abs=1)
    assert (life.cleared, life.last.reason) == (300 + 7 * 144, "adopted")
    assert last.value - last.expected == pytest.approx(shift, abs=3)
    assert sum(life.cleared < one.raised < life.cleared + 300 for one in found) == 0


def test_a_value_that_comes_back_after_days_has_recovered(rooms):
    bundle, times, values = rooms
    values = values[:1000].copy()
    values[300:600, 1] += 12
    [life] = of_stream(lives(bundle, values, times[:1000]), 1)
    assert life.last.reason == "recovered"
    assert 600 <= life.cleared < 660


@every_model
@pytest.mark.parametrize("adopt_after", [200.0, math.inf])
def test_adopt_after_is_the_users_choice(bundle, adopt_after):
    values = healthy(1200, 4)
    values[100:, 1] += 12
    values[900:, 1] += 12
    first, *later = lives(Monitor(bundle(), adopt_after=adopt_after), values)
    assert first.cleared == first.raised + adopt_after
    assert [900 <= one.raised < 915 for one in later] == [True] * math.isfinite(adopt_after)


@every_model
def test_a_sensor_that_dies_in_its_fault_spoils_the_recovery_of_the_whole(bundle):
    values = healthy(600, 4)
    values[100:400, :2] += 7
    values[200:, 0] = np.nan
    [life] = lives(bundle(), values)
    assert (life.cleared >= 400, life.last.reason) == (True, "silent")
    assert {cause.index: cause.reason for cause in life.last.causes} == {
        0: "silent",
        1: "recovered",
    }


@every_model
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_began_with_a_high_reading_is_not_called_up_for_long(bundle, seed):
    values = healthy(300, 4, seed)
    values[100:, 1] *= 6
    values[100:103, 1] = 14
    [life] = lives(bundle(), values)
    assert [event for step, event in life.events if step < 170][-1].causes[0].change == "noisier"


@every_model
@pytest.mark.parametrize(("value", "on_alarm"), [(85.0, "up"), (1.9, "quieter")])
def test_a_stuck_sensor_is_called_stuck_and_the_alarm_keeps_its_words(bundle, value, on_alarm):
    monitor, values = Monitor(bundle()), healthy(300, 4)
    values[100:, 3] = value
    [life] = lives(monitor, values)
    assert (life.last.causes[0].change, life.last.causes[0].value) == ("stuck", value)
    values = healthy(40, 4, seed=1) + 20 * np.eye(4)[0]
    values[:, 3] = value
    alarm = next(result.event for result in map(monitor.step, values) if result.event)
    assert {cause.index: cause.change for cause in alarm.causes} == {0: "up", 3: on_alarm}


@pytest.fixture(scope="module")
def linked():
    """Six streams that share most of their movement."""
    values = 3 * healthy(5600, 1, seed=2) + 0.3 * healthy(5600, 6)
    times = START + np.arange(5600.0)
    return fit_table(times[:5000], values[:5000], 1e5).bundle, values[5000:]


def test_a_faulty_peer_explains_the_others_and_hides_no_fault_of_theirs(linked):
    bundle, values = linked[0], linked[1].copy()
    values[100:, 0] += 25
    values[300:400, 1] -= 25
    first, second = lives(bundle, values)
    assert (named(first.last), first.cleared) == ([0], math.inf)
    assert (named(second.last), second.last.reason) == ([1], "recovered")


def test_the_manual_shows_the_table_that_the_code_follows():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    table = page.partition("## An incident's states")[2].partition("\n## ")[0]
    shown = {}
    for line in re.findall(r"^\| `.*", table, re.MULTILINE):
        states, triggers, _, to, news = (
            re.findall(r"`(\w+)`", one) for one in line.split("|")[1:6]
        )
        shown |= {(state, trigger): (*to, *news) for state in states for trigger in triggers}
    assert shown == MOVES


STRETCH = st.tuples(
    st.integers(1, 60),
    st.lists(st.sampled_from([0, 0, 0, 2, -9, 1e300, np.nan]), min_size=4, max_size=4),
    st.none() | st.tuples(st.sampled_from(COMMANDS), st.none() | st.integers(0, 3)),
)


@every_model
@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(STRETCH, max_size=10))
def test_any_values_commands_and_restarts_keep_each_incident_whole(bundle, stretches):
    short = replace(bundle(), arl0=300.0)
    steady, restarted = (Monitor(short, adopt_after=90) for _ in range(2))
    is_open, over = {}, set()
    for seed, (steps, levels, command) in enumerate([(50, [0] * 4, None), *stretches]):
        restarted.restore(stored(restarted.snapshot()))
        if command:
            assert _tried(steady, *command) == _tried(restarted, *command)
        for row in healthy(steps, 4, seed) + levels:
            result, again = steady.step(row), restarted.step(row)
            assert (result, result.incidents) == (again, again.incidents)
            for event in result.incidents:
                assert event.id not in over
                assert (event.id in is_open) == (event.state != "raised")
                assert event.causes
                is_open[event.id] = event
                if event.state == "cleared":
                    over.add(is_open.pop(event.id).id)
            assert result.alarm == bool(is_open)
            assert result.alarm or result.g <= result.h


def _tried(monitor, word, stream):
    try:
        return monitor.command(word, stream)
    except ValueError as error:
        return str(error)
