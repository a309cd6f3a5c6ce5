import numpy as np
from pytest import approx
from scipy.signal import lfilter

from edged import Monitor
from edged.detect.global_statistics import GlobalChoice
from tests.support.bundles import quick_bundle

# About what calibration gives 100 streams for one false alarm in a million steps.
CHOICE = GlobalChoice("combined", dense_offset=130.0, dense_scale=2.0)


def dense_only(size):
    return GlobalChoice("combined", dense_scale=1.0).build(quick_bundle().distribution, size)


def d_of(statistic, scores):
    g = np.empty(len(scores))
    statistic.combine(np.zeros(scores.shape, np.float32), scores.astype(np.float32), g)
    return g


def test_d_is_the_largest_sum_of_squares_of_twice_smoothed_scores():
    scores = np.random.default_rng(0).standard_t(2, (300, 7))
    sums = []
    for decay in (0.4, 0.6, 0.7):
        weights = np.arange(1, 301) * decay ** np.arange(300)
        smoothed = lfilter(weights / np.linalg.norm(weights), 1, scores.clip(-6, 6), axis=0)
        sums.append((smoothed**2).sum(axis=1))
    assert d_of(dense_only(7), scores)[60:] == approx(np.max(sums, axis=0)[60:], rel=1e-4)


def test_d_starts_and_restarts_in_its_steady_state():
    statistic, random = dense_only(50_000), np.random.default_rng(0)
    for _ in range(2):
        assert d_of(statistic, random.standard_normal((8, 50_000))) == approx(50_000, rel=0.025)
        d_of(statistic, np.full((1, 50_000), 5))
        statistic.forget(np.arange(50_000))


def test_a_gap_changes_nothing():
    scores = np.random.default_rng(0).standard_normal((20, 3))
    with_gaps = np.insert(scores, [5, 5, 12], np.nan, axis=0)
    assert d_of(dense_only(3), with_gaps)[-1] == approx(d_of(dense_only(3), scores)[-1])


def test_plants_side_by_side_do_not_mix():
    scores, both = np.random.default_rng(0).standard_normal((200, 3)), dense_only(3)
    both.follow(plants=2)
    assert d_of(both, scores)[1::2][60:] == approx(d_of(dense_only(3), scores[1::2])[60:], 1e-4)


def test_a_small_wide_fault_is_one_early_alarm_that_clears_and_survives_a_restart():
    bundle = quick_bundle(100, global_choice=CHOICE)
    values = np.random.default_rng(0).standard_normal((700, 100))
    values[100:500] += 0.5
    monitor, restarted = Monitor(bundle), Monitor(bundle)
    results = [monitor.step(row) for row in values[:102]]
    restarted.restore(monitor.snapshot())
    results += [monitor.step(row) for row in values[102:]]
    assert [restarted.step(row).g for row in values[102:]] == [r.g for r in results[102:]]
    raised, cleared = (r for r in results if r.event and r.event.state != "updated")
    plain = next(r for r in map(Monitor(quick_bundle(100)).step, values) if r.alarm)
    assert 100 <= raised.step < plain.step
    assert 500 <= cleared.step < 600
