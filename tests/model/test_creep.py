"""A restless stream follows a slow ramp, and must be reported all the same."""

from dataclasses import replace

import numpy as np
import pytest

from edged import Monitor
from tests.support.faults import healthy, lives
from tests.support.plants import START, fit_table, watch

HISTORY, STEPS = 6000, 3000
TIMES = START + np.arange(HISTORY + STEPS)


def readings():
    values = healthy(TIMES.size, 3)
    values *= np.resize([1, 0.3], TIMES.size // 300).repeat(300)[:, None]
    return values


@pytest.fixture(scope="module")
def bundle():
    fitted = fit_table(TIMES[:HISTORY], readings()[:HISTORY], 1e5)
    assert fitted.parameters.restless
    return fitted.bundle


def after_the_history(added):
    values = readings()[HISTORY:]
    values[:, 0] += added
    return TIMES[HISTORY:], values


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("end", "change"), [(24, "up"), (-24, "down")])
def test_a_slow_ramp_far_outside_the_history_stays_one_incident(bundle, end, change, gaps):
    times, values = after_the_history(np.linspace(0, end, STEPS))
    if gaps:
        values[::4, 0] = np.nan
    in_alarm, [(step, event)] = watch(bundle, times, values)
    assert (event.causes[0].index, event.causes[0].change) == (0, change)
    assert 6 < abs(end) * step / STEPS < 18
    assert in_alarm[step:].all()
    assert event.causes[0].expected == pytest.approx(0, abs=0.2)


def test_a_ramp_that_goes_on_is_told_again_when_it_has_doubled(bundle):
    times, values = after_the_history(np.linspace(0, 45, STEPS))
    [life] = lives(bundle, values, times)
    told = [event.causes[0].value for _, event in life.events]
    assert len(told) > 1
    assert told[1] > 2 * told[0]


def test_a_drift_of_its_range_in_weeks_is_a_season(bundle):
    """With a step of ten minutes, the 3,000 steps are three weeks."""
    slow = replace(bundle, period_s=600.0)
    values = after_the_history(np.linspace(0, 10, STEPS))[1]
    assert not lives(slow, values)


def test_a_jump_is_not_reported_twice(bundle):
    _, raised = watch(bundle, *after_the_history(14 * (np.arange(STEPS) >= 150)))
    assert [150 <= step < 155 for step, _ in raised] == [True]


def test_an_accepted_place_raises_no_alarm(bundle):
    monitor = Monitor(bundle)
    monitor.accept()
    assert not watch(monitor, *after_the_history(14))[0].any()


def test_a_restart_at_any_step_changes_nothing(bundle):
    steady, restarted = Monitor(bundle), Monitor(bundle)
    times, values = after_the_history(np.linspace(0, 24, STEPS))
    for time, row in zip(times, values, strict=True):
        if abs(row[0]) > 13:
            restarted.restore(restarted.snapshot())
        assert restarted.step(row, time) == steady.step(row, time)
