import math

import numpy as np
import pytest
from pytest import approx

from calib.simulation.plain import plain_curve
from calib.simulation.scaling import scaled_curve, tail
from calib.simulation.splitting import splitting_curve
from tests.support.exact_cusum import cusum_scheme, exact_arl


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_plain_simulation_gives_the_exact_arl0_within_its_stated_error(random):
    curve = plain_curve(cusum_scheme(1), 4_000_000, random)
    for arl0 in (300, 3000):
        h = curve.limit(arl0)
        assert curve.error(h) < 0.05
        assert exact_arl(h) == approx(arl0, rel=3 * curve.error(h) + 0.02)


@pytest.mark.parametrize("size", [1, 8])
def test_splitting_gives_the_exact_arl0_up_to_the_longest_budget(size, random):
    curve = splitting_curve(cusum_scheme(size), 1e8, 2_000_000, random)
    for arl0 in (1e4, 1e6, 1e8):
        h = curve.limit(arl0)
        assert curve.error(h) < 0.1
        assert exact_arl(h) / size == approx(arl0, rel=0.2)


def test_the_tail_of_max_is_that_of_the_table(random):
    scheme = cusum_scheme(200)
    g, rarity = tail(scheme, 1e8, random)
    for chance in (1e-2, 1e-5, 1e-8):
        level = scheme.distribution.exceeded_with(chance / 200)
        assert np.interp(level, g, rarity) == approx(-math.log(chance), abs=0.3)


def test_a_limit_carried_to_a_hundred_times_the_streams_is_right_for_max(random):
    small = cusum_scheme(10)
    known = splitting_curve(small, 1e6, 1_000_000, random)
    curve = scaled_curve(cusum_scheme(1000), small, known, 1e6, random)
    assert curve.extrapolated_from == 10
    assert 1 / 1.5 < exact_arl(curve.limit(1e6)) / 1000 / 1e6 < 1.5


@pytest.mark.parametrize("kind", ["quantile", "sum"])
def test_a_carried_limit_agrees_with_simulating_the_large_plant(kind, random):
    small, large = cusum_scheme(60, kind), cusum_scheme(400, kind)
    h = scaled_curve(large, small, plain_curve(small, 200_000, random), 300, random).limit(300)
    assert 1 / 1.5 < plain_curve(large, 100_000, random).arl0(h) / 300 < 1.5
