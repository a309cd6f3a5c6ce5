"""A restless stream follows a slow ramp, and must be reported all the same."""

import numpy as np
import pytest

from edged import Monitor
from tests.support.faults import healthy
from tests.support.plants import START, fit_table, watch

HISTORY, STEPS = 6000, 3000
TIMES = START + np.arange(HISTORY + STEPS)


def readings():
    values = healthy(TIMES.size, 3)
    values[:, 0] *= np.resize([1, 0.3], TIMES.size // 100).repeat(100)
    return values


@pytest.fixture(scope="module")
def bundle():
    fitted = fit_table(TIMES[:HISTORY], readings()[:HISTORY], 1e5)
    assert fitted.models[0].temper.name == "restless"
    return fitted.bundle


def after_the_history(added):
    values = readings()[HISTORY:]
    values[:, 0] += added
    return TIMES[HISTORY:], values


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("end", "change"), [(16, "up"), (-16, "down")])
def test_a_slow_ramp_far_outside_the_history_raises_one_alarm(bundle, end, change, gaps):
    times, values = after_the_history(np.linspace(0, end, STEPS))
    if gaps:
        values[::4, 0] = np.nan
    in_alarm, [(step, event)] = watch(bundle, times, values)
    assert (event.causes[0].index, event.causes[0].change) == (0, change)
    assert 6 < abs(end) * step / STEPS < 15
    assert in_alarm[step : step + 10].all()
    assert not in_alarm[step + 150 :].any()


def test_a_ramp_that_goes_on_is_reported_again(bundle):
    assert len(watch(bundle, *after_the_history(np.linspace(0, 45, STEPS)))[1]) == 2


def test_a_jump_is_not_reported_twice(bundle):
    _, raised = watch(bundle, *after_the_history(14 * (np.arange(STEPS) >= 150)))
    assert [step for step, _ in raised] == [150]


def test_an_accepted_place_raises_no_alarm(bundle):
    monitor = Monitor(bundle)
    monitor.accept()
    assert not watch(monitor, *after_the_history(14))[0].any()


def test_a_restart_at_any_step_changes_nothing(bundle):
    steady, restarted = Monitor(bundle), Monitor(bundle)
    times, values = after_the_history(np.linspace(0, 20, STEPS))
    for time, row in zip(times, values, strict=True):
        if abs(row[0]) > 6:
            restarted.restore(restarted.snapshot())
        assert restarted.step(row, time) == steady.step(row, time)
