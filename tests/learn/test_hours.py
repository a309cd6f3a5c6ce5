from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edged.learn.hours import learn_hours
from edged.learn.past import Past
from edged.model.parameters import OFF_PARTS
from tests.support.sensors import MONDAY, bursts, past_of

A_DAY = 288
HOUR, DAY = np.arange(OFF_PARTS) % 48 / 2, np.arange(OFF_PARTS) // 48


def clock(days):
    steps = np.arange(days * A_DAY)
    return steps % A_DAY / 12, steps // A_DAY


def hours(awake, kept=None, **how):
    return learn_hours(past_of(np.where(awake, 1.0, np.nan), 300.0, kept, **how))[:, 0]


@pytest.mark.parametrize("days", [4, 21, 56])
@pytest.mark.parametrize("thinned", [False, True])
def test_nights_are_off_with_room_for_a_dawn_that_moves(days, thinned):
    hour, day = clock(days)
    dawn = 7 - (days - day) / 30 + np.random.default_rng(0).normal(0, 0.15, days)[day]
    off = hours((hour > dawn) & (hour < 19), bursts(hour.size, 17) if thinned else None)
    assert off[(HOUR < 7.5) | (HOUR >= 18.5)].all()
    assert not off[(HOUR >= 9.5) & (HOUR < 17)].any()


def test_weekends_are_off_after_two_and_despite_one_of_overtime():
    for days, overtime in ((15, -1), (29, 12)):
        _, day = clock(days)
        off = hours((day % 7 < 5) | (day == overtime))
        assert off[DAY >= 5].all()
        assert not off[(DAY < 5) & (HOUR > 2) & (HOUR < 22)].any()


def test_a_machine_that_runs_on_mondays_is_expected_on_mondays():
    hour, day = clock(29)
    off = hours((day % 7 == 0) & (hour >= 6) & (hour < 18))
    assert off[DAY > 0].all()
    assert not off[(DAY == 0) & (HOUR >= 8) & (HOUR < 16)].any()


def test_a_site_that_is_wholly_off_each_night_has_no_rows_then():
    hour, _ = clock(10)
    times = MONDAY + 300.0 * np.flatnonzero((hour >= 8) & (hour < 17))
    off = learn_hours(Past(300.0, "UTC", times, np.ones((times.size, 1)), times > times[0]))[:, 0]
    assert off[(HOUR < 8) | (HOUR >= 17)].all()
    assert not off[(HOUR >= 10) & (HOUR < 15)].any()


def test_the_hours_are_local_across_a_change_of_the_clocks():
    start, zone = MONDAY + 70 * 86400, ZoneInfo("Europe/Berlin")
    hour = np.array([datetime.fromtimestamp(start + 300 * n, zone).hour for n in range(28 * A_DAY)])
    off = hours((hour >= 8) & (hour < 18), timezone=zone.key, start=start)
    np.testing.assert_array_equal(off, (HOUR < 9.5) | (HOUR >= 16.5))


STEPS = np.arange(21 * A_DAY)
NO_SCHEDULE = {
    "always on": STEPS >= 0,
    "never on": STEPS < 0,
    "every six hours": STEPS % 72 == 0,
    "at random": np.random.default_rng(1).random(STEPS.size) < 0.04,
    "came late and died": (STEPS > 10 * A_DAY) & (STEPS < 11 * A_DAY),
    "broken for weeks": (STEPS < A_DAY) | (STEPS > 20 * A_DAY),
    "outages": ~np.isin(STEPS // 100, [3, 4, 5, 6, 7, 8, 9, 20, 33, 34, 45]),
}


@pytest.mark.parametrize("name", NO_SCHEDULE)
@pytest.mark.parametrize("kept", [None, bursts(STEPS.size, 48)], ids=["whole", "thinned"])
def test_only_a_regular_absence_is_a_schedule(name, kept):
    assert not hours(NO_SCHEDULE[name], kept).any()


def test_an_empty_past_has_no_schedule():
    assert learn_hours(past_of(np.empty((0, 2)))).tolist() == [[False, False]] * OFF_PARTS
