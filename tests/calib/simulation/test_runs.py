import numpy as np
from pytest import approx

from calib.simulation.plants import Scheme
from calib.simulation.runs import STEPS_BEFORE_CHANGE, Scenario, run_lengths
from edged import Monitor
from tests.support.bundles import quick_bundle
from tests.support.exact_cusum import cusum_scheme, exact_arl


def test_delay_is_the_exact_one():
    found = run_lengths(cusum_scheme(1), 8, Scenario(1.0), 20_001, 1000, np.random.default_rng(0))
    assert found.unfinished == 0
    assert found.se == approx(found.sd / 20_001**0.5)
    assert found.arl == approx(exact_arl(8, shift=1.0), abs=3 * found.se)


def test_runs_without_an_alarm_are_stopped_and_counted():
    found = run_lengths(cusum_scheme(2), 1e9, Scenario(), 3, 50, np.random.default_rng(0))
    assert (found.arl, found.unfinished) == (50, 3)


def test_a_ranked_delay_is_that_of_a_monitor():
    bundle, random = quick_bundle(3, "nonparametric", h=500.0), np.random.default_rng(0)
    before, delays = bundle.local.reference_size + STEPS_BEFORE_CHANGE, []
    for _ in range(150):
        monitor, values = Monitor(bundle), random.standard_normal((before + 300, 3))
        values[before:] += 1
        delays.append(next(r.step for r in map(monitor.step, values) if r.alarm) - before + 1)
    found = run_lengths(Scheme.of(bundle), bundle.h, Scenario(1.0, ranked=True), 1000, 300, random)
    assert found.arl == approx(np.mean(delays), rel=0.1)
