"""Gaps, commands and saved state."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged import Monitor
from edged.detect.global_statistics import GlobalChoice
from edged.files import seal, unseal
from tests.support.bundles import QUIET_LIMIT, quick_bundle
from tests.support.faults import events, healthy, named, spans

every_local = pytest.mark.parametrize("local", QUIET_LIMIT)


def test_a_step_reports_itself():
    monitor = Monitor(quick_bundle(3))
    monitor.step([0, 0, 0])
    result = monitor.step([1, None, np.inf])
    assert result._replace(g=0) == (1, 0, 120, 1, False, None)


@pytest.mark.parametrize("values", [[1, 2], [[1, 2, 3]], 1.0])
def test_the_wrong_number_of_values_is_refused_and_takes_no_step(values):
    monitor = Monitor(quick_bundle(3))
    with pytest.raises(ValueError, match="expected 3 values"):
        monitor.step(values)
    assert monitor.step([0, 0, 0]).step == 0


@every_local
def test_a_gappy_stream_is_watched_among_dead_ones(local):
    values = healthy(900, 20)
    values[400:700, 0] += 2
    values[np.random.default_rng(1).random(values.shape) < 0.3] = np.nan
    values[:, 10:15] = values[150:, 15:] = np.nan
    (raised, event), *_, (cleared, _) = events(quick_bundle(20, local), values)
    assert 400 <= raised < 460
    assert 700 <= cleared <= 800
    assert named(event) == [0]


@every_local
def test_a_stream_is_watched_again_after_a_long_gap(local):
    values = healthy(800, 5)
    values[200:700, 1] = np.nan
    values[700:, 1] += 3
    assert 700 <= spans(quick_bundle(5, local), values)[0][0] < 730


def test_an_alarm_clears_when_its_stream_dies_but_not_when_all_do():
    values = healthy(400, 5)
    values[100:, 0] += 3
    values[200:, 0] = np.nan
    assert 200 < spans(quick_bundle(5), values)[0][1] <= 300
    values[200:] = np.nan
    assert spans(quick_bundle(5), values)[0][1] == np.inf


@pytest.mark.parametrize("missing", ["30% of readings", "half the streams"])
def test_gaps_keep_false_alarms_within_twice_the_budget(missing):
    values = healthy(20_000, 100)
    if missing == "half the streams":
        values[500:, ::2] = np.nan
    else:
        values[np.random.default_rng(1).random(values.shape) < 0.3] = np.nan
    assert 5 <= len(spans(quick_bundle(100, h=19.717, arl0=1000), values)) <= 40


@every_local
def test_reset_clears_and_a_lasting_fault_is_raised_again(local):
    monitor, values = Monitor(quick_bundle(5, local)), healthy(400, 5)
    values[200:, 0] += 3
    assert monitor.reset() is None
    [(raised, _)] = spans(monitor, values[:300])
    event = monitor.reset()
    assert (event.state, event.raised_at, named(event)) == ("cleared", raised, [0])
    assert not monitor.alarm
    assert not monitor.w.any()
    assert 300 <= spans(monitor, values[300:])[0][0] < 330


@every_local
def test_accept_takes_the_change_as_normal_and_goes_on_watching(local):
    monitor, values = Monitor(quick_bundle(10, local)), healthy(3400, 10)
    values[200:, :3] = 3 * values[200:, :3] + 50
    values[3000:3200, 0] += 9
    events(monitor, values[:300])
    assert monitor.accept().state == "cleared"
    [(raised, cleared)] = spans(monitor, values[300:])
    assert 3000 <= raised < 3030
    assert 3200 <= cleared <= 3300


def eventful(size=8):
    values = healthy(900, size)
    values[100:300, 0] += 2
    values[200:260] += 1
    values[600:700, 1] += 4
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    values[150:400, 2] = np.nan
    return values


@pytest.mark.parametrize(
    ("local", "choice"),
    [(local, GlobalChoice()) for local in QUIET_LIMIT]
    + [("adaptive", GlobalChoice("combined", dense_offset=10.0, dense_scale=2.0))],
)
def test_a_restored_monitor_goes_on_as_if_it_had_never_stopped(local, choice):
    bundle = quick_bundle(8, local, global_choice=choice)
    steady, restarted, states = Monitor(bundle), Monitor(bundle), set()
    for step, row in enumerate(eventful()):
        if step % 37 == 0:
            saved = seal("test", 1, restarted.snapshot())
            restarted = Monitor(bundle)
            restarted.restore(unseal("test", 1, saved))
        if step == 450:
            assert restarted.accept() == steady.accept()
        result = steady.step(row)
        assert restarted.step(row) == result
        states.add(result.event and result.event.state)
    assert states == {None, "raised", "updated", "cleared"}


@pytest.mark.parametrize("other", [(9, "adaptive"), (8, "cusum"), (8, "nonparametric"), None])
def test_a_snapshot_that_does_not_fit_is_refused_and_changes_nothing(other):
    monitor, twin = Monitor(quick_bundle(8)), Monitor(quick_bundle(8))
    with pytest.raises(ValueError, match="does not fit"):
        monitor.restore(Monitor(quick_bundle(*other)).snapshot() if other else {})
    assert events(monitor, eventful()) == events(twin, eventful())


def test_nonparametric_keeps_under_8_kb_a_stream_in_a_long_alarm():
    monitor, values = Monitor(quick_bundle(100, "nonparametric")), healthy(3000, 100)
    values[600:] += 2
    events(monitor, values)
    assert monitor.alarm
    assert len(seal("test", 1, monitor.snapshot())) < 100 * 8000


@every_local
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 120), st.lists(st.floats(), min_size=3, max_size=3))))
def test_any_values_give_a_finite_g_and_events_in_order(local, stretches):
    monitor, is_open = Monitor(quick_bundle(3, local)), False
    for steps, levels in stretches[:8]:
        for result in map(monitor.step, healthy(steps, 3) + levels):
            assert 0 <= result.g < np.inf
            if event := result.event:
                assert is_open == (event.state != "raised")
                assert event.causes
                assert all(0 <= cause.since <= result.step for cause in event.causes)
                is_open = event.state != "cleared"
            assert result.alarm == is_open
            assert is_open or result.g <= result.h
