import numpy as np
from pytest import approx
from scipy.stats import kstest, norm

from calib.simulation.noise import normal


def test_values_are_independent_standard_normals_far_into_the_tails():
    values = normal(np.random.default_rng(0), 20_001, 999).ravel()
    assert kstest(values[:100_000], "norm").pvalue > 0.01
    assert values.var(dtype=np.float64) == approx(1, abs=0.001)
    assert abs(np.corrcoef(values[:1_000_000], values[1:1_000_001])[0, 1]) < 0.004
    for level in (3.5, 4.0, 4.5):
        expected = values.size * norm.sf(level)
        for side in (values, -values):
            assert (side > level).sum() == approx(expected, abs=4 * expected**0.5)
