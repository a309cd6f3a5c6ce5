import numpy as np
import pytest
from scipy import stats

from edged.model.ranks import RankModel
from edged.model.standard import StandardModel
from tests.support.faults import healthy


def score(model, values):
    scores = np.empty(np.shape(values), np.float32)
    values = np.array(values, float)
    counts = [model.score(x, 0.0, row[None]) for x, row in zip(values, scores, strict=True)]
    return scores, counts


def relearn(model):
    no = np.zeros(model.pinned.size, bool)
    model.relearn(np.arange(no.size), no, no)


def test_values_are_scores_but_for_gaps_and_a_cap():
    scores, counts = score(StandardModel(5), [[-0.5, np.nan, np.inf, 1e300, -1e300]])
    np.testing.assert_array_equal(scores, [[-0.5, np.nan, np.nan, 1e4, -1e4]])
    assert counts == [(3, 3)]


def test_relearnt_scores_are_standard_whatever_the_new_level_and_spread():
    model = StandardModel(200)
    relearn(model)
    scores, counts = score(model, 1e6 + 40 * healthy(200, 200))
    assert counts[19:21] == [(200, 0), (200, 200)]
    assert scores[20:].mean() == pytest.approx(0, abs=0.03)
    assert scores[20:].std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("first", [0, 7, 17, 25])
@pytest.mark.parametrize("code", [65535, -1e300])
def test_a_few_error_codes_do_not_spoil_what_is_relearnt(code, first):
    model, values = StandardModel(50), 20 + 0.1 * healthy(300, 50)
    values[first : first + 3] = code
    relearn(model)
    scores = score(model, values)[0][100:]
    assert scores.mean() == pytest.approx(0, abs=0.1)
    assert scores.std() == pytest.approx(1, abs=0.15)


def test_a_score_is_the_rank_among_the_values_before():
    values = healthy(200, 1)
    scores, counts = score(RankModel(1, 40, seed=0), values)
    assert counts == [(1, 0)] * 40 + [(1, 1)] * 160
    for step in range(40, 200):
        below = (values[:step] < values[step]).sum()
        assert below - 0.05 <= stats.norm.cdf(scores[step, 0]) * (step + 1) <= below + 1.05


@pytest.mark.parametrize("shape", [np.exp, np.round, np.sign, np.zeros_like])
def test_ranks_are_normal_for_skewed_rounded_and_constant_values(shape):
    scores = score(RankModel(20, 40, seed=0), shape(healthy(1000, 20)))[0][40:]
    assert stats.kstest(scores.ravel(), "norm").pvalue > 0.001


def test_ranks_in_a_full_reference_are_independent():
    """In a sliding window, sums over its length have two thirds of this variance."""
    scores = score(RankModel(400, 40, seed=0), healthy(2048, 400))[0][512:]
    assert scores.reshape(3, 512, 400).sum(axis=1).var() == pytest.approx(512, rel=0.13)


def test_a_fault_is_unlearnt_and_not_learnt_again_until_its_stream_is_no_suspect():
    model, values = RankModel(2, 40, seed=0), healthy(1000, 2)
    values[100:] += 10
    score(model, values[:130])
    model.pin(np.array([0]), np.array([30]))
    model.suspect(np.array([0]))
    held, learnt = score(model, values[130:])[0][-300:].mean(axis=0)
    assert held > 2.3
    assert learnt < 0.5
    model.suspect(np.array([], int))
    assert score(model, values[100:])[0][-300:, 0].mean() < 0.5
