"""History that was stored on change, or averaged."""

import numpy as np
import pytest

from calib.history import History, Series
from calib.history.changes import hold_changes, stored_on_change
from edged.ingest.aligner import tabulate
from edged.ingest.means import scatter, warn_of_means
from edged.units import format_time
from tests.support.sensors import MONDAY, spells, wander

COUNT = 3000
TIMES = MONDAY + 60.0 * np.arange(COUNT)


def room(seed):
    return (12 + 0.15 * wander(np.random.default_rng(seed), COUNT, 120)).round(1)


def changes_of(values, deadband=0.0):
    rows = [0]
    for row, value in enumerate(values):
        if abs(value - values[rows[-1]]) > deadband:
            rows.append(row)
    return Series(TIMES[rows], values[rows])


def test_home_assistants_changes_become_what_the_broker_showed(read):
    rng = np.random.default_rng(0)
    power = (spells(rng, COUNT, [0, 1], 60) * rng.normal(1500, 30, COUNT)).round(1)
    live = {"sensor.a": room(1), "sensor.b": room(2), "sensor.power": power}
    live["sensor.power"][-40:] = 0
    live["sensor.a"][-1] += 0.1
    rows = [
        f"{name},{value:g},{format_time(time + rng.uniform(0, 2))}\n"
        for name, values in live.items()
        for time, value in zip(*changes_of(values), strict=True)
    ]
    history = read("entity_id,state,last_changed\n" + "".join(rows))
    assert (history.on_change, history.period_s) == (tuple(live), 60)
    held = hold_changes(history, 60)
    assert "stored only on change" in held.notes[-1]
    table = tabulate(list(held.streams.values()), 60).values
    np.testing.assert_allclose(table[:, :2], np.column_stack([live["sensor.a"], live["sensor.b"]]))
    np.testing.assert_allclose(table[:, 2], power)


def test_a_historians_deadband_is_recognised():
    flow = 50 + wander(np.random.default_rng(3), COUNT, 100)
    assert stored_on_change({"flow": changes_of(flow, 0.4)}) == ["flow"]


def test_streams_that_are_only_slow_lossy_or_off_at_night_are_left_alone():
    rng = np.random.default_rng(4)
    noise, total = rng.normal(size=COUNT), np.cumsum(rng.normal(9, 0.1, COUNT))
    steps = np.arange(COUNT)
    for kept in (steps >= 0, steps % 7 == 0, rng.random(COUNT) < 0.3, steps % 720 < 300):
        kinds = {"room": room(5), "noise": noise, "total": total, "still": np.ones(COUNT)}
        assert not stored_on_change({n: Series(TIMES[kept], v[kept]) for n, v in kinds.items()})


def test_a_value_is_not_held_through_an_outage_or_when_unavailable():
    times = np.r_[np.arange(0.0, 90, 3), 5000, 5002]
    values = np.r_[1, 2, np.nan, np.arange(29.0)]
    history = History({"a": Series(times, values)}, {}, [], 1.0, 31, ("a",))
    held = hold_changes(history, 1.0).streams["a"]
    assert held.times[~np.isnan(held.values)].tolist() == [
        *range(6),
        *range(9, 88),
        *range(5000, 5003),
    ]


def test_an_empty_cell_of_a_wide_table_is_no_news():
    times, a, b = np.arange(4.0), np.array([1, np.nan, np.nan, 2]), np.array([5, np.nan, 6, np.nan])
    history = History({"a": Series(times, a), "b": Series(times, b)}, {}, [], 1.0, 4, ("a", "b"))
    held = hold_changes(history, 1.0).streams
    assert [list(series.values) for series in held.values()] == [[1, 1, 1, 2], [5, 5, 6, 6]]


@pytest.mark.parametrize("readings", [60, COUNT])
def test_means_are_noticed_and_samples_or_one_noisy_sensor_are_not(readings):
    rng = np.random.default_rng(6)
    past, now = rng.normal(size=(2, 3, COUNT))
    live = {f"s{n}": (TIMES[:readings], now[n, :readings]) for n in range(3)}
    means = {f"s{n}": scatter(past[n].reshape(-1, 10).mean(axis=1)) for n in range(3)}
    samples = {f"s{n}": scatter(past[n, ::10]) for n in range(3)}
    assert "probably holds means over 10" in warn_of_means(live, means, 600)
    assert warn_of_means(live, samples, 600) is None
    assert warn_of_means(live, samples | {"s0": 0.1}, 600) is None
    assert warn_of_means(live, means, 60) is None  # one reading a step
