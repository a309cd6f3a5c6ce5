import numpy as np
import pytest
from scipy.stats import norm

from calib.fitting.scoring import learn_scoring
from calib.fitting.steadiness import STEADY

SHAPES = {
    "normal": lambda random, count: random.normal(size=count),
    "heavy tails": lambda random, count: random.standard_t(2.5, count),
    "skewed": lambda random, count: random.lognormal(size=count),
}


@pytest.mark.parametrize("count", [10_000, 100_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_scores_are_normal_far_into_the_tails(shape, count):
    random = np.random.default_rng(0)
    _, scores = learn_scoring(SHAPES[shape](random, count), 0, STEADY, False, random)
    # The sharp lower edge of a skewed stream is finer than the table, which errs towards calm.
    assert np.quantile(scores, 0.001) > norm.ppf(0.001) - 0.25
    shares = [0.01, 0.2, 0.5, 0.8, 0.99, 0.999]
    np.testing.assert_allclose(np.quantile(scores, shares), norm.ppf(shares), atol=0.25)
