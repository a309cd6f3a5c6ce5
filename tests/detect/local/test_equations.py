"""The kernels against the paper's equations, written out for one stream."""

from math import log
from statistics import NormalDist

import numpy as np
import pytest

from edged.detect.local.adaptive import Adaptive
from edged.detect.local.cusum import Cusum
from edged.detect.local.nonparametric import Nonparametric
from tests.support.faults import healthy

NORMAL = NormalDist()


def cusum(local, values):
    s = 0
    for x in values:
        s = max(0, s + local.mu * (x - local.mu / 2))
        yield s


def adaptive(local, values):
    c, total, count, previous = [0, 0], [0, 0], [0, 0], 0
    for x in values:
        for j in (0, 1):
            total[j], count[j] = (total[j] + previous, count[j] + 1) if c[j] > 0 else (0, 0)
        mu = (
            max(local.rho, (local.prior_sum + total[0]) / (local.prior_count + count[0])),
            min(-local.rho, (-local.prior_sum + total[1]) / (local.prior_count + count[1])),
        )
        c, previous = [max(0, c[j] + mu[j] * (x - mu[j] / 2)) for j in (0, 1)], x
        yield max(c)


def nonparametric(local, values):
    d = local.regions
    below = [0, *(NORMAL.cdf(NORMAL.inv_cdf(j / d) - 0.25) for j in range(1, d)), 1]
    alpha = d * np.diff(below)
    s, counts = np.zeros((2, 2)), np.zeros((2, 2, d))
    for x in values:
        rank = NORMAL.cdf(x)
        regions = [min(int(d * share), d - 1) for share in (rank, abs(2 * rank - 1))]
        for k1, k2 in np.ndindex(2, 2):
            n = counts[k1, k2]
            p = np.cumsum((alpha[::-1] if k2 else alpha) + n) / (alpha.sum() + n.sum())
            for j in range(1, d):
                ratio = p[j - 1] / (j / d) if regions[k1] < j else (1 - p[j - 1]) / (1 - j / d)
                s[k1, k2] += d / (j * (d - j)) * log(ratio)
            n[regions[k1]] += 1
            if s[k1, k2] <= 0:
                s[k1, k2] = n[:] = 0
        yield s.max()


@pytest.mark.parametrize(
    ("local", "equations"),
    [
        (Cusum(), cusum),
        (Cusum(mu=-1.5), cusum),
        (Adaptive(), adaptive),
        (Adaptive(rho=0.6, prior_sum=2, prior_count=3), adaptive),
        (Nonparametric(), nonparametric),
        (Nonparametric(regions=5), nonparametric),
    ],
)
def test_the_kernel_follows_the_paper(local, equations):
    scores = healthy(300, 5)
    scores[150:] = scores[150:] * [1, 1, 1, 2.5, 0.3] + [0, 1, -1, 0, 0]
    scores = scores.astype(np.float32)
    w = np.empty_like(scores)
    local.update(local.blank(5), scores, w)
    expected = [list(equations(local, stream.tolist())) for stream in scores.T]
    np.testing.assert_allclose(w.T, expected, rtol=1e-4, atol=1e-4)


def test_halving_the_counts_of_a_long_fault_barely_changes_w():
    local, scores = Nonparametric(regions=5), (healthy(2500, 1) + 1).astype(np.float32)
    w = np.empty_like(scores)
    local.update(local.blank(1), scores, w)
    *_, expected = nonparametric(local, scores[:, 0].tolist())
    assert w[-1, 0] == pytest.approx(expected, rel=0.005)


def test_counts_that_would_index_past_the_tables_are_refused():
    local = Nonparametric()
    for row, count in ((20, 1e6), (3, 5)):
        state = local.blank(1)
        state[row] = count
        assert not local.accepts(state)
