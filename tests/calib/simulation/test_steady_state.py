import numpy as np
from pytest import approx
from scipy.special import ndtr

from calib.simulation.steady_state import memory, steady_state
from edged.detect.local.cusum import Cusum


def test_a_cusum_has_its_known_steady_state():
    table, pool = steady_state(Cusum(1.0), 0, 10_000_000)
    n = np.arange(1, 2000)
    above_zero = 1 - np.exp(-np.sum(ndtr(-0.5 * np.sqrt(n)) / n))  # Spitzer's identity
    assert table.exceeded_with(above_zero + 0.01) == 0 < table.exceeded_with(above_zero - 0.01)
    assert table.tail_scale == approx(1, abs=0.03)
    chances = np.array([0.3, 0.1, 0.01])
    assert np.quantile(pool[0], 1 - chances) == approx(table.exceeded_with(chances), rel=0.005)
    assert pool[0].mean() == approx(table.expected(100_000, 100_000).mean(), abs=3e-4)


def test_a_slow_statistic_gets_time_to_settle():
    assert memory(Cusum(0.1)) > 10 * memory(Cusum(0.5))
    table, _ = steady_state(Cusum(0.1), 0, 10_000_000)
    assert table.exceeded_with(0.05) == approx(-np.log(0.05) - 0.058, rel=0.05)
