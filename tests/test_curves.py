import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged import curves, load_bundle
from edged.curves import BAND, SPAN_S, Curves, Frame, curves_of, thinned
from edged.engine import Engine
from edged.incidents.settings import StreamRule
from tests.support.bundles import quick_bundle
from tests.support.learning import PERIOD_S, ROOMS, LearningScript, rooms
from tests.support.statuses import Scene
from tests.test_release_0_1 import FIXTURES, PINS

NOBODY = np.empty(0, np.int64)


def fed(kept, times, size=2):
    names = [f"s{number}" for number in range(size)]
    engine, values = Engine(quick_bundle(names), names), np.zeros(size)
    engine.step(values, 0.0)
    for time in times:
        kept.add(time, names, values, engine, NOBODY)
    return np.array([frame.time for frame in kept.frames()])


def test_any_span_up_to_now_has_enough_points_also_after_restarts():
    kept, period_s = Curves(300.0), 300.0
    for start in range(0, 5000, 1000):
        kept = Curves(period_s, kept.frames())
        times = fed(kept, period_s * np.arange(start, start + 1000))
    assert len(times) < 700 and times[-1] - times[0] > 0.95 * SPAN_S
    assert (np.diff(times) <= np.maximum((times[-1] - times[:-1]) / 25, period_s)).all()


def test_memory_is_bounded_for_any_number_of_streams(monkeypatch):
    monkeypatch.setattr(curves, "_MOST_VALUES", 10_000)
    assert len(fed(Curves(600.0), 600.0 * np.arange(3000), size=100)) * 100 <= 10_000


def test_a_clock_that_goes_back_leaves_nothing_ahead():
    kept = Curves(1.0)
    fed(kept, range(100))
    kept = Curves(1.0, kept.frames())
    fed(kept, range(100, 200))
    assert fed(kept, [50, 51]).tolist() == [*range(52)]


def test_the_band_holds_a_learnt_stream_until_its_fault_and_stays_where_it_was():
    script, table, kept = LearningScript(), rooms(500), Curves(PERIOD_S)
    script.watch.trace(kept)
    table[480:, 1] += 2
    script.run(ROOMS, table)
    (curve,) = curves_of(kept.frames(), ["room1"])
    np.testing.assert_allclose(curve.value[-100:], table[-100:, 1], rtol=1e-6)
    inside = np.abs(curve.value - curve.expected) <= BAND * curve.spread
    assert inside[-100:-20].mean() > 0.85 and not inside[-20:].any()
    assert np.isnan(curve.expected[0]), "nothing is expected of a stream that is not learnt"


def test_a_silent_stream_has_a_gap_and_a_shelved_one_no_band():
    scene = Scene().run(5)
    scene.command("shelve", stream="a").run(30, {"a": 50}, without="b")
    shelved, silent, unknown = curves_of(scene.curves.frames(), ["a", "b", "nobody"])
    assert shelved.value[-1] > 40 and np.isnan(shelved.expected[-1])
    assert np.isnan(silent.value[-1]) and np.isfinite(silent.value[4])
    assert np.isnan(unknown.value).all()


def test_a_stream_does_not_show_what_another_read_in_its_slot():
    kept, engine = Curves(1.0), Engine(quick_bundle("ab"), "ab")
    engine.heard = np.zeros(2)
    kept.add(0.0, "ab", np.array([1.0, 2.0]), engine, NOBODY)
    kept.add(1.0, "xa", np.full(2, np.nan), engine, NOBODY)
    np.testing.assert_array_equal(kept.frames()[-1].table[0], [np.nan, 1.0])


def test_an_angle_stays_in_its_band_across_north_and_keeps_its_curve_when_renamed():
    script = LearningScript(streams=(StreamRule(match="*", kind="angle"),))
    table, kept = np.random.default_rng(1).normal(0, 8, (300, 1)) % 360, Curves(PERIOD_S)
    script.watch.trace(kept)
    script.run(["old"], table[:-1])
    script.rename = {"vane": "old"}
    script.restart()
    script.watch.trace(kept)
    script.run(["vane"], table[-1:])
    (curve,) = curves_of(kept.frames(), ["vane"])
    np.testing.assert_allclose(curve.value[-100:], table[-100:, 0], rtol=1e-6)
    assert (np.abs(curve.value - curve.expected) <= BAND * curve.spread)[-60:].mean() > 0.85


def test_the_step_that_raises_an_incident_is_never_skipped(monkeypatch):
    monkeypatch.setattr(curves, "_VALUES_A_SECOND", 0.1)
    scene = Scene(rules=[StreamRule(match="a", high=10)]).run(7).run(1, {"a": 20}).run(7)
    (curve,) = curves_of(scene.curves.frames(), ["a"])
    assert (curve.value > 10).tolist() == [False, True]


@pytest.mark.parametrize("path", [FIXTURES / "fitted-v1.msgpack", PINS / "nonparametric.msgpack"])
def test_taking_curves_changes_no_result(path):
    bundle, runs = load_bundle(path), []
    names = bundle.streams or [str(slot) for slot in range(bundle.size)]
    table = rooms(150, bundle.size)
    for kept in (None, Curves(bundle.period_s)):
        engine, g = Engine(bundle, names), []
        for step, values in enumerate(table, 1):
            g.append(engine.step(values, bundle.end_time + step * bundle.period_s).g)
            if kept:
                kept.add(step, names, values, engine, NOBODY)
        runs.append(g)
    assert runs[0] == runs[1]
    assert np.isfinite(kept.frames()[-1].table).any(axis=1).all()


@settings(max_examples=100, derandomize=True)
@given(st.sets(st.integers(0, 10**6), min_size=1), st.integers(1, 20))
def test_thinning_keeps_the_order_and_the_last(times, most):
    frames = [Frame(time / 7, (), None) for time in sorted(times)]
    kept = thinned(frames, most)
    assert len(kept) <= most and kept[-1] is frames[-1] and sorted(kept) == [*kept]
