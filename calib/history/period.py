"""The natural period of a history: a round figure at which most steps have a reading."""

from collections.abc import Iterable
from statistics import median_low

import numpy as np

from calib.history.series import Series
from edged.kernels.arrays import Floats

_MINUTE, _HOUR, _DAY = 60.0, 3600.0, 86400.0
_ROUND_PERIODS = (
    *(ms / 1000 for ms in (1, 2, 5, 10, 20, 50, 100, 200, 250, 500)),
    *(1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0),
    *(_MINUTE * count for count in (1, 2, 5, 10, 15, 20, 30)),
    *(_HOUR * count for count in (1, 2, 3, 4, 6, 12)),
    *(_DAY * count for count in (1, 2, 7, 14, 30)),
)
_ENOUGH_INTERVALS = 20_000
_MOST_STEPS_A_CHANGE = 50  # or a door that is open for two seconds would set the pace


def infer_period(streams: Iterable[Series], on_change: Iterable[Series] = ()) -> float:
    """Return the period of the median stream, or 1 s if no stream has two readings."""
    known = (times[~np.isnan(values)] for times, values in on_change)
    periods = [_period_behind_changes(times) for times in known if times.size > 1]
    of_whole_column: dict[int, float] = {}
    for times, values in streams:
        gaps = np.isnan(values)
        if len(times) - np.count_nonzero(gaps) < 2:
            continue
        if gaps.any():
            periods.append(_period(times[~gaps]))
            continue
        if id(times) not in of_whole_column:
            of_whole_column[id(times)] = _period(times)
        periods.append(of_whole_column[id(times)])
    return median_low(periods) if periods else 1.0


def _period(times: Floats) -> float:
    intervals = np.diff(times)
    if len(intervals) > _ENOUGH_INTERVALS:
        intervals = np.random.default_rng(0).choice(intervals, _ENOUGH_INTERVALS)
    # An outage says nothing about the pace, so the few longest intervals are cut short.
    intervals = np.minimum(intervals, np.quantile(intervals, 0.95, method="lower"))
    middle = np.quantile(intervals, 0.5, method="lower")
    if np.mean(np.abs(intervals - middle) <= 0.3 * middle) >= 0.5:
        beat = _round_beat(intervals[np.abs(intervals - middle) < 0.75 * middle])
        if _filled(intervals, beat) >= 0.5:
            return beat
    return next((p for p in _ROUND_PERIODS if _filled(intervals, p) >= 0.7), _ROUND_PERIODS[-1])


def _period_behind_changes(times: Floats) -> float:
    """Return how often a stream was read, which shows in the quickest of its changes."""
    intervals = np.diff(times)
    least = max(np.quantile(intervals, 0.1), intervals.mean() / _MOST_STEPS_A_CHANGE)
    return next((p for p in _ROUND_PERIODS if p >= 0.8 * least), _ROUND_PERIODS[-1])


def _filled(intervals: Floats, period: float) -> float:
    """Return the share of steps that would have a reading."""
    return float(np.minimum(intervals, period).sum() / intervals.sum())


def _round_beat(intervals: Floats) -> float:
    """Return the period that a sensor with a clock was set to, given its jittery intervals."""
    beat = float(intervals.mean())
    nearest = min(_ROUND_PERIODS, key=lambda period: abs(period - beat))
    if abs(nearest - beat) <= 0.03 * beat + 0.5 * intervals.std():
        return nearest
    for unit in (_DAY, _HOUR, _MINUTE, 10.0, 1.0, 0.1, 0.01):
        whole = round(beat / unit) * unit
        if abs(whole - beat) <= 0.01 * beat + 0.1 * intervals.std():
            return round(whole, 3)
    return max(round(beat, 3), _ROUND_PERIODS[0])
