import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.detect.distribution import Distribution
from edged.detect.excess import Excess

EXPONENTIAL = Distribution(np.linspace(0, 8, 100), depth=8, tail_scale=1)
ODD_VALUES = st.sampled_from([0, 1e-40, 1e-9, 1e-5, 0.7, 9, 1e3, 1e25, 3e38])


@settings(max_examples=600, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([1, 2, 3, 4, 50, 101, 4003, 10_000, 65_471, 65_472, 65_473]),
    scale=st.sampled_from([0.3, 1, 1.1, 1.3, 3, 100]),
    fault=st.tuples(st.sampled_from([0, 0.01, 0.5, 1]), st.sampled_from([5, 40, 2000, 1e6])),
    odd=st.lists(st.tuples(ODD_VALUES, st.sampled_from([1, 2, 30, 39, 500]), st.booleans())),
    seed=st.integers(0, 99),
)
def test_g_is_exact_however_w_is_sorted(size, scale, fault, odd, seed):
    random = np.random.default_rng(seed)
    w = random.exponential(scale, (1, size)).astype(np.float32)
    share, level = fault
    w += (random.random(size) < share) * np.abs(random.normal(level, level**0.5, size))
    for value, count, tied in odd[:3]:
        spread = 1 if tied else random.uniform(0.999, 1, count)
        w[0, random.integers(size, size=count)] = value * spread
    g, quantiles = np.empty(1), EXPONENTIAL.expected(size, size).astype(np.float32)
    Excess(EXPONENTIAL, size, size).fill(w, g)
    excess = np.maximum(np.sort(w[0]) - quantiles, 0).astype(np.float64)
    np.testing.assert_allclose(g, (excess**2).sum(), rtol=1e-12)
