"""A monitor on the sample of a fitted bundle, which has cycles, peers and a running total."""

from pathlib import Path

import numpy as np
import pytest

from edged import Monitor, load_bundle
from edged.errors import InputError
from edged.files import seal, unseal
from tests.support.plants import NAMES, Plant, watch

SAMPLE = Path(__file__).parents[1] / "fixtures/fitted-v1.msgpack"
STATE = SAMPLE.with_name("fitted-v1.state")
STREAMS = ("weekly", "link1", "link2", "total", "held", "sluggish")
HISTORY, STEPS = 6000, 1500


def readings(fault=None, name=None, start=0, end=STEPS):
    """Return the times and values of the history, and of the steps after it."""
    plant = Plant(1, HISTORY + STEPS)
    values = plant.readings(fault, name, slice(HISTORY + start, HISTORY + end))
    values = values[:, [NAMES.index(name) for name in STREAMS]]
    return (plant.times[:HISTORY], values[:HISTORY]), (plant.times[HISTORY:], values[HISTORY:])


def in_a_fault():
    return readings("step", "weekly", 100, 400)[1]


def test_a_fitted_bundle_of_version_1_still_gives_its_alarm():
    bundle = load_bundle(SAMPLE)
    in_alarm, [(step, event)] = watch(bundle, *in_a_fault())
    assert 100 <= step < 120
    assert (bundle.streams[event.causes[0].index], event.causes[0].change) == ("weekly", "up")
    assert in_alarm[step:400].all()
    assert not in_alarm[500:].any()


def test_its_state_of_version_1_goes_on_with_its_alarm():
    monitor, (times, values) = Monitor(load_bundle(SAMPLE)), in_a_fault()
    monitor.restore(unseal("state", 1, STATE.read_bytes()))
    in_alarm, raised = watch(monitor, times[200:], values[200:])
    assert in_alarm[:200].all()
    assert not in_alarm[300:].any()
    assert not raised


def test_without_times_steps_follow_the_history():
    (times, values), bundle = in_a_fault(), load_bundle(SAMPLE)
    timed = map(Monitor(bundle).step, values, times.tolist())
    assert list(map(Monitor(bundle).step, values)) == list(timed)


def test_a_restart_at_any_step_changes_nothing():
    bundle, (times, values) = load_bundle(SAMPLE), in_a_fault()
    steady, restarted = Monitor(bundle), Monitor(bundle)
    for step in range(90, 450):
        saved, restarted = seal("state", 1, restarted.snapshot()), Monitor(bundle)
        restarted.restore(unseal("state", 1, saved))
        if step == 300:
            assert restarted.accept() == steady.accept()
        assert restarted.step(values[step], times[step]) == steady.step(values[step], times[step])


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ("step", "weekly"),
        ("step", "link1"),
        ("noise", "weekly"),
        ("stuck", "link1"),
        ("link", "link2"),
    ],
)
def test_accept_makes_a_change_normal_and_the_next_is_still_caught(fault, name):
    monitor, (times, values) = Monitor(load_bundle(SAMPLE)), readings(fault, name)[1]
    assert watch(monitor, times[:300], values[:300])[0][-1]
    assert monitor.accept().state == "cleared"
    values[1300:, 0] -= 8
    in_alarm, _ = watch(monitor, times[300:], values[300:])
    assert not in_alarm[:1000].any()
    assert in_alarm[1020:].all()


def test_a_dead_peer_raises_no_alarm_and_hides_no_fault():
    times, values = readings("step", "link1", 700)[1]
    values[200:, STREAMS.index("link2")] = np.nan
    in_alarm, [(step, event)] = watch(load_bundle(SAMPLE), times, values)
    assert 700 <= step < 760
    assert [STREAMS[cause.index] for cause in event.causes] == ["link1"]
    assert in_alarm[step:].all()


@pytest.mark.parametrize("name", ["link1", "link2"])
def test_a_stuck_stream_keeps_the_blame_for_its_link_until_it_falls_silent(name):
    monitor, (times, values) = Monitor(load_bundle(SAMPLE)), readings("stuck", name)[1]
    stuck = STREAMS.index(name)
    watch(monitor, times[:50], values[:50])
    for step in range(50, 1000):
        assert monitor.step(values[step], times[step]).alarm
        assert monitor.w.argmax() == stuck
    values[:, stuck] = np.nan
    assert not watch(monitor, times[1000:], values[1000:])[0][300:].any()


def places():
    for key, value in unseal("bundle", 1, SAMPLE.read_bytes())["conditioning"].items():
        yield from ((key, inner) for inner in value) if isinstance(value, dict) else [(key,)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("place", list(places()) if SAMPLE.exists() else [], ids=".".join)
def test_a_wrong_conditioning_under_a_good_checksum_is_refused_or_harmless(tmp_path, place):
    content, (times, values) = unseal("bundle", 1, SAMPLE.read_bytes()), in_a_fault()
    holder = content["conditioning"][place[0]] if place[1:] else content["conditioning"]
    sound, junk = holder[place[-1]], [None, "x", "../x", -1, 1e308, [], np.zeros(0)]
    if isinstance(sound, np.ndarray):
        numbers = (0, 2**31) if sound.dtype.kind == "u" else (0, -1, 6e4, np.inf, np.nan)
        junk += [sound[:-1], sound[::-1], *(np.full_like(sound, number) for number in numbers)]
    for holder[place[-1]] in junk:
        (tmp_path / "bundle").write_bytes(seal("bundle", 1, content))
        try:
            monitor = Monitor(load_bundle(tmp_path / "bundle"))
        except InputError:
            continue
        results = map(monitor.step, values[90:130], times[90:130])
        assert all(np.isfinite(result.g) for result in results), holder[place[-1]]
