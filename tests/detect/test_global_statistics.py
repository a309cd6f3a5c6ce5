"""Each global statistic against its equation, on W that follow a unit exponential."""

from math import exp, log

import numpy as np
import pytest

from edged.detect.distribution import Distribution
from edged.detect.global_statistics import GlobalChoice

EXPONENTIAL = Distribution(np.linspace(0, 16, 8193), depth=16, tail_scale=1)


def ranked(w):
    return [(x, (i - 0.75) / (len(w) - 0.5)) for i, x in enumerate(sorted(w), start=1)]


def quantile(w):
    return sum(max(x + log(1 - p), 0) ** 2 for x, p in ranked(w))


def zou(w):
    pairs = [(exp(-x) / (1 - exp(-x)), 1 / p - 1) for x, p in ranked(w) if x > 0]
    return sum(log(seen / expected) ** 2 for seen, expected in pairs if seen < expected)


EQUATIONS = {
    GlobalChoice("quantile"): quantile,
    GlobalChoice("zou"): zou,
    GlobalChoice("soft-threshold", b=1.5): lambda w: sum(max(x - 1.5, 0) for x in w),
    GlobalChoice("sum"): sum,
    GlobalChoice("max"): max,
}


def combine(statistic, w):
    w, g = np.array(w, np.float32), np.empty(len(w))
    before = w.copy()
    statistic.combine(w, np.full_like(w, np.nan), g)
    assert np.array_equal(w, before)
    return g


@pytest.mark.parametrize("size", [1, 7, 100, 4001])
@pytest.mark.parametrize("choice", EQUATIONS, ids=lambda choice: choice.kind)
def test_g_follows_its_equation(choice, size):
    w = np.random.default_rng(size).exponential(size=(5, size)) + 0.1
    w[1, :3] += 30
    w[2] *= 3
    w[3, ::2] = 0
    w[4] = 2
    statistic = choice.build(EXPONENTIAL, size)
    expected = [EQUATIONS[choice](row) for row in w.astype(np.float32).tolist()]
    np.testing.assert_allclose(combine(statistic, w), expected, rtol=1e-3, atol=1e-3)
    one_by_one = [combine(statistic, [row])[0] for row in w]
    np.testing.assert_allclose(one_by_one, combine(statistic, w), rtol=1e-12)


@pytest.mark.parametrize("kind", ["quantile", "zou", "max"])
def test_streams_that_are_given_up_leave_the_g_of_the_rest(kind):
    w = np.random.default_rng(1).exponential(1.3, size=(4, 10))
    statistic = GlobalChoice(kind).build(EXPONENTIAL, 30)
    statistic.watch(10)
    padded = np.pad(w, ((0, 0), (7, 13)))
    alone = GlobalChoice(kind).build(EXPONENTIAL, 10)
    np.testing.assert_allclose(combine(statistic, padded), combine(alone, w))


def test_a_sum_counts_a_stream_that_is_given_up_as_an_average_one():
    statistic = GlobalChoice("sum").build(EXPONENTIAL, 30)
    statistic.watch(10)
    assert combine(statistic, [[2] * 10 + [0] * 20])[0] == pytest.approx(40, rel=0.01)


def test_levels_go_on_past_the_table():
    assert EXPONENTIAL.exceeded_with([1, exp(-3), exp(-20)]) == pytest.approx([0, 3, 20])
