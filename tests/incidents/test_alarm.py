"""An alarm's life, through the public Monitor."""

from itertools import pairwise

import numpy as np
import pytest

from calib.calibrate import calibrate
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local import LOCAL_KINDS
from tests.support.bundles import QUIET_LIMIT, quick_bundle
from tests.support.faults import events, healthy, lives, named, spans
from tests.support.fitted import fitted_bundle

START = 300


def with_fault(steps, streams, shift, size=20, seed=0):
    values = healthy(START + steps + 150, size, seed)
    values[START : START + steps, :streams] += shift
    return values


def assert_one_alarm_for_each(bundle, values, faults):
    found = spans(bundle, values)
    assert len(found) == len(faults), found
    for (raised, cleared), (start, end) in zip(found, faults, strict=True):
        assert start <= raised < end <= cleared <= end + 100


@pytest.mark.parametrize("local", QUIET_LIMIT)
@pytest.mark.parametrize(
    ("steps", "streams", "shift"),
    [(20, 5, 4), (3000, 1, 1.5), (300, 20, 1), (500, 20, 0.5), (200, 3, 1e300), (200, 20, 1e3)],
)
def test_a_fault_is_one_alarm_that_clears_and_the_next_is_caught(local, steps, streams, shift):
    first, second = with_fault(steps, streams, shift), with_fault(100, 2, 3, seed=1)[START:]
    faults = [(START, START + steps), (len(first), len(first) + 100)]
    assert_one_alarm_for_each(quick_bundle(20, local), np.vstack([first, second]), faults)


@pytest.mark.parametrize("streams", [2, 20])
@pytest.mark.parametrize(
    ("choice", "h"),
    [
        (GlobalChoice("zou"), 130),
        (GlobalChoice("soft-threshold", b=2.3), 25),
        (GlobalChoice("max"), 16),
        (GlobalChoice("sum"), 65),
        (GlobalChoice("combined", dense_offset=25.0, dense_scale=2.0), 120),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_every_global_statistic_holds_and_clears(choice, h, streams):
    bundle = quick_bundle(20, h=h, global_choice=choice)
    assert_one_alarm_for_each(bundle, with_fault(600, streams, 1), [(START, START + 600)])


@pytest.mark.parametrize("size", [1, 2, 5000])
def test_the_smallest_and_large_plants_hold_and_clear(size):
    bundle = quick_bundle(size, h=120 if size < 10 else 400)
    assert_one_alarm_for_each(bundle, with_fault(150, size, 1, size), [(START, START + 150)])


@pytest.mark.parametrize("local", ["cusum", "adaptive"])
@pytest.mark.parametrize(("level", "spread"), [(0, 0), (0, 0.5), (0.05, 0.8)])
@pytest.mark.parametrize("shift", [0.7, 5])
def test_values_that_are_harmlessly_off_do_not_latch_the_alarm(local, level, spread, shift):
    """The promise of 100 steps is for N(0, 1) values, but any others must clear too."""
    values = level + spread * healthy(START + 550, 20)
    values[START:-150, :3] += shift
    [(raised, cleared)] = spans(quick_bundle(20, local), values)
    assert START <= raised < START + 400 <= cleared < len(values)


def test_a_short_strong_fault_clears_soon():
    bundle = quick_bundle(20)
    delays = [spans(bundle, with_fault(20, 1, 3, seed=seed))[0][1] - 320 for seed in range(15)]
    assert np.median(delays) <= 12


def test_a_weak_fault_seldom_flaps():
    bundle = quick_bundle(1)
    assert len(spans(bundle, with_fault(20_000, 1, 0.5, size=1))) <= 8


def test_an_alarm_for_noise_is_not_taken_for_a_blip():
    bundle, outcomes = quick_bundle(100, h=20, arl0=1000), []
    for seed in range(60):
        values = healthy(80, 100, seed)
        values[20:, :3] *= 3
        for (_, event), (_, after) in pairwise(events(bundle, values)):
            if (event.state, event.causes[0].change) == ("raised", "noisier"):
                outcomes.append(after.state)
    assert set(outcomes) == {"updated"}


def test_a_weak_fault_holds_the_alarm_after_a_strong_one_beside_it_ends():
    values = with_fault(600, 1, 1)
    values[START : START + 200, 5:15] += 5
    assert_one_alarm_for_each(quick_bundle(20), values, [(START, START + 600)])


def test_a_stream_of_a_fitted_bundle_is_unnamed_once_it_has_recovered():
    values = healthy(1100, 4)
    values[100:300, 0] += 5
    values[100:900, 1] += 5
    found = events(fitted_bundle(), values)
    states = [event.state for _, event in found]
    assert states == ["raised", *["updated"] * (len(found) - 2), "cleared"]
    assert {0, 1} <= {*named([event for step, event in found if step < 300][-1])}
    assert 0 not in named([event for step, event in found if step < 700][-1])
    assert 900 <= found[-1][0] <= 1000


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, t: x + np.where(t < 200, 8, 1.5),
        lambda x, t: x + np.where(t // 50 % 2, -3, 3),
        lambda x, t: x + t / 50,
        lambda x, t: x * 4,
    ],
    ids=["weakens", "swings", "ramps", "noisier"],
)
def test_a_fault_that_is_no_plain_shift_is_still_one_alarm(shape):
    values = healthy(START + 750, 20)
    values[START:-150, 0] = shape(values[START:-150, 0], np.arange(600))
    assert_one_alarm_for_each(quick_bundle(20), values, [(START, START + 600)])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shift", [1, 1e3])
def test_a_short_reference_does_not_latch_the_alarm(shift, seed):
    values = healthy(700, 100, seed)
    values[60:260] += shift
    found = [one for one in lives(quick_bundle(100, "nonparametric"), values) if one.raised < 460]
    assert found[0].cleared >= 260
    assert max(one.cleared for one in found) <= 460


def test_an_alarm_keeps_its_identity_and_order():
    found = [event for _, event in events(quick_bundle(20), with_fault(300, 10, 0.8))]
    assert [event.state for event in found] == [
        "raised",
        *["updated"] * (len(found) - 2),
        "cleared",
    ]
    assert len({event.raised_at for event in found}) == 1
    assert found[-1].causes == found[-2].causes


@pytest.mark.parametrize(
    ("local", "shape"),
    [
        ("cusum", np.array),
        ("adaptive", np.array),
        *(("nonparametric", f) for f in (np.exp, np.round)),
    ],
)
def test_false_alarms_come_at_the_stated_rate_and_are_short(local, shape):
    choice, steps = GlobalChoice(), 40_000
    bundle = calibrate(LOCAL_KINDS[local](), 5, 200, global_choice=choice, period_s=1, seed=0)
    found = np.minimum(spans(bundle, shape(healthy(steps, 5))), steps)
    assert len(found) == pytest.approx(steps / 200, rel=0.3)
    assert np.diff(found).mean() < 30
