"""What every local statistic must do. A new file in edged/detect/local is tested by being there."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from edged.detect.changes import UP
from edged.detect.local import LOCAL_KINDS
from edged.errors import InputError
from tests.support.faults import healthy


@pytest.fixture(scope="module", params=LOCAL_KINDS)
def local(request):
    return LOCAL_KINDS[request.param]()


def run(local, scores, state=None):
    scores = np.ascontiguousarray(scores, np.float32)
    state = local.blank(scores.shape[1]) if state is None else state
    w = np.full_like(scores, np.nan)
    local.update(state, scores, w)
    return w, state


def test_a_blank_state_is_zeros_and_holds_no_evidence(local):
    w, state = run(local, np.full((1, 3), np.nan))
    assert state.shape[1] == 3
    assert not w.any()
    assert not state.any()


def test_a_block_of_steps_equals_one_step_at_a_time(local):
    scores, state = healthy(60, 70), local.blank(70)
    stepwise = [run(local, row[None], state)[0][0] for row in scores]
    assert np.array_equal(stepwise, run(local, scores)[0])


def test_streams_do_not_affect_one_another(local):
    scores = healthy(60, 70)
    scores[:, 1], scores[::3, 2] = 1e4, np.nan
    together = run(local, scores)[0]
    for stream in (0, 3, 69):
        assert np.array_equal(together[:, stream], run(local, scores[:, [stream]])[0][:, 0])


def test_a_gap_keeps_w_and_changes_nothing_that_follows(local):
    scores = healthy(100, 40)
    gappy = np.full((300, 40), np.nan)
    gappy[::3] = scores
    assert np.array_equal(run(local, gappy)[0], np.repeat(run(local, scores)[0], 3, axis=0))


def test_a_shift_outgrows_every_healthy_stream_and_is_described(local):
    scores = healthy(400, 50)
    scores[300:, 7] += 1.5
    w, state = run(local, scores)
    assert w[-1, 7] > 2 * w[:300].max()
    changes, readings = local.describe(state, np.array([3, 7]))
    assert changes[1] == UP
    assert 90 <= readings[1] <= 250


def test_a_long_fault_keeps_the_state_sound_and_w_rising(local):
    w, state = run(local, healthy(5000, 2) + np.array([3, 1e4]))
    assert local.accepts(state)
    assert np.isfinite(w).all()
    assert (np.diff(w[::100], axis=0) > 0).all()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(arrays(np.float32, (30, 3), elements=st.floats(-1e4, 1e4, width=32) | st.just(np.nan)))
def test_any_scores_give_a_w_that_sorts_as_its_bits_do(local, scores):
    w, state = run(local, scores)
    assert np.isfinite(w).all()
    assert not np.signbit(w).any()
    assert local.accepts(state)


@pytest.mark.parametrize("junk", [np.nan, np.inf])
def test_a_damaged_state_is_refused(local, junk):
    for row in range(len(local.blank(1))):
        state = run(local, healthy(20, 2))[1]
        state[row, 1] = junk
        assert not local.accepts(state)


def test_each_parameter_is_explained_and_checked(local):
    assert hash(local) == hash(type(local)(**dataclasses.asdict(local)))
    for field in dataclasses.fields(local):
        assert field.metadata["help"]
        for junk in (np.nan, 10**9):
            with pytest.raises(InputError, match="give"):
                dataclasses.replace(local, **{field.name: junk})
