"""Each stage of version 1's model, against a slow and obvious version or a worked example."""

from datetime import datetime

import numpy as np
import pytest

from edged.compat.fitted_v1 import forecast
from edged.compat.fitted_v1.baselines import Baselines, Drift
from edged.compat.fitted_v1.cleaning import Cleaner, Cleaning
from edged.compat.fitted_v1.cycles import Profile
from edged.compat.fitted_v1.forecast import FEATURES, Memory, Terms
from edged.compat.fitted_v1.tables import KNOTS, look_up
from edged.model.clock import DAY_S, SiteClock

NAN = np.nan


def value_at(places):
    return (places - np.sign(places)).astype(float) / 2


def taken(values, **cleaning):
    usual = {"total": 0, "repeat_steps": 1, "usable_steps": 1, "lowest": -np.inf, "highest": np.inf}
    cleaning = usual | {"centre": 0, "scale": 1} | cleaning
    cleaner = Cleaner(
        Cleaning(**{name: np.array([value], float) for name, value in cleaning.items()})
    )
    fresh = np.empty((len(values), 1))
    cleaner.take(np.array(values, float)[:, None], np.ones(len(values)), fresh)
    return fresh[:, 0]


@pytest.mark.parametrize(
    ("cleaning", "values", "fresh"),
    [
        ({"centre": 10, "scale": 2}, [10, 14, 14, NAN, np.inf, 1e200], [0, 2, 2, NAN, NAN, NAN]),
        ({"total": 1}, [100, 103, NAN, 109, 2, 6], [NAN, 3, NAN, 3, NAN, 4]),
        ({"repeat_steps": 3}, [5, 5, 6, 6, 6, 6, 6], [5, NAN, 6, NAN, NAN, 6, NAN]),
        ({"highest": 9}, [1, 85, 1, 85, 85, 85], [1, NAN, 1, NAN, 85, 85]),
    ],
    ids=["scaled", "a total with a reset", "held values", "a glitch, then a fault"],
)
def test_intake_gives_fresh_values(cleaning, values, fresh):
    np.testing.assert_array_equal(taken(values, **cleaning), fresh)


def test_a_profile_glides_or_changes_abruptly():
    values = np.array([0, 4, 8, 2], np.float16)
    profile = Profile(np.column_stack([values, values]), np.array([1.0, 0.0]))
    seconds = np.random.default_rng(0).uniform(0, 7 * DAY_S, 500)
    expected = np.zeros((500, 2))
    profile.add(seconds, DAY_S, expected)
    parts = seconds % DAY_S / DAY_S * 4
    gliding = np.interp(parts, np.arange(4) + 0.5, values, period=4)
    np.testing.assert_allclose(expected[:, 0], gliding, atol=1e-4)
    np.testing.assert_array_equal(expected[:, 1], values[parts.astype(int)])


@pytest.mark.parametrize("monday_noon", ["2026-03-23T12:00+01:00", "2026-03-30T12:00+02:00"])
def test_the_site_clock_follows_summer_time(monday_noon):
    time = datetime.fromisoformat(monday_noon).timestamp()
    assert SiteClock("Europe/Berlin", 60).seconds_since_monday(time) == 12 * 3600 + 30


def test_memory_holds_the_past_and_a_gap_makes_it_stale():
    fresh = np.array([1, 2, 3, NAN, 5, 6])[:, None] + 10
    features = np.empty((6, FEATURES, 1))
    Memory(np.ones(1)).remember(fresh, np.full((6, 1), 10.0), np.ones(6), features)
    np.testing.assert_array_equal(features[:, forecast.NOW, 0], [1, 2, 3, NAN, 5, 6])
    np.testing.assert_array_equal(features[:, forecast.LAST, 0], [NAN, 1, 2, NAN, NAN, 5])
    assert features[2, forecast.BEFORE_LAST, 0] == 1
    assert features[2, forecast.AVERAGE, 0] == pytest.approx(0.8 * 1 + 0.2 * 2)


def test_terms_are_a_sparse_matrix_product():
    random = np.random.default_rng(0)
    matrix = (random.normal(size=(20, 40)) * (random.random((20, 40)) < 0.2)).astype(np.float32)
    matrix[7] = 0
    rows, columns = matrix.nonzero()
    starts = np.searchsorted(rows, np.arange(21)).astype(np.uint32)
    features, sums = random.normal(size=40), np.empty(20)
    Terms(starts, columns.astype(np.uint32), matrix[rows, columns]).sum(features, sums)
    np.testing.assert_allclose(sums, np.where(matrix.any(axis=1), matrix @ features, NAN))


def tracked(residuals, pinned=False, level_gain=0, spread_gain=0, reach=0):
    baselines = Baselines(Drift(*np.array([[0, 1, level_gain, spread_gain, reach, 0]], float).T))
    baselines.pin(np.array([pinned]))
    places = np.empty((len(residuals), 1), np.float32)
    baselines.locate(np.array(residuals, float)[:, None], np.zeros(1, bool), places)
    return places


def test_a_table_is_read_as_numpy_interpolates_it():
    random = np.random.default_rng(0)
    values = np.append(random.standard_cauchy(2000), [0, 1e9, -1e9, NAN])
    table = np.cumsum(random.random(KNOTS.size)).astype(np.float32)
    scores = np.empty((values.size, 1), np.float32)
    look_up(table[None], tracked(values).view(np.int32), scores)
    expected = np.interp(np.clip(values, -1000, 1000), KNOTS, table)
    np.testing.assert_allclose(scores[:, 0], expected, rtol=1e-5)


def test_a_level_follows_a_share_of_each_clipped_surprise():
    residuals, level, expected = np.random.default_rng(0).standard_t(2, 300) + 2, 0, []
    for residual in residuals:
        expected.append(residual - level)
        level += 0.01 * np.clip(residual - level, -3, 3)
    found = value_at(tracked(residuals, level_gain=0.01))[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_pinned_steady_lane_moves_no_further_than_its_reach():
    found = value_at(tracked([5] * 401, pinned=True, level_gain=0.01, reach=0.02))
    assert found[-1, 0] == pytest.approx(5 - 0.02 * np.sqrt(400))


def test_a_restless_lane_takes_in_a_change_and_is_not_surprised_by_its_end():
    residuals = np.random.default_rng(0).normal(size=1300)
    residuals[200:1200] += 10
    found = value_at(tracked(residuals, pinned=True, level_gain=0.01, spread_gain=0.01))[:, 0]
    assert found[200] > 6
    assert np.abs(found[1000:]).max() < 4
