"""The natural period of some readings: a round figure at which most steps have one."""

from statistics import median_low

import numpy as np

from edged.ingest.readings import Readings
from edged.ingest.slots import Drop
from edged.ingest.steps import EARLIEST, LATEST
from edged.kernels.arrays import Floats

_MINUTE, _HOUR, _DAY = 60.0, 3600.0, 86400.0
ROUND_PERIODS = (
    *(ms / 1000 for ms in (1, 2, 5, 10, 20, 50, 100, 200, 250, 500)),
    *(1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0),
    *(_MINUTE * count for count in (1, 2, 5, 10, 15, 20, 30)),
    *(_HOUR * count for count in (1, 2, 3, 4, 6, 12)),
    *(_DAY * count for count in (1, 2, 7, 14, 30)),
)
_ENOUGH_INTERVALS = 20_000
_ENOUGH_READINGS, _MOST_VALUES_KEPT = 6, 100_000
# Slow streams get the time to show themselves, and more if most have spoken only once.
_AT_LEAST_S, _FOR_THE_SLOW_S = 20.0, 600.0


class PeriodFinder:
    """Listens until it knows the period. It keeps what it hears, so that nothing is lost."""

    def __init__(self, by_payload: bool, drop: Drop) -> None:
        self.heard: list[tuple[Readings, float]] = []
        """With the monotonic time of its arrival."""
        self._by_payload, self._drop = by_payload, drop
        self._times: dict[str, list[float]] = {}
        self._values = 0

    def add(self, readings: Readings, at: float) -> None:
        time = readings.time if self._by_payload else at
        if time is None or not EARLIEST < time < LATEST:
            for name in readings.names:
                self._drop("no_time", name)
            return
        self.heard.append((readings, at))
        self._values += len(readings.names)
        for name in readings.names:
            times = self._times.setdefault(name, [])
            if not times or time > times[-1]:
                times.append(time)

    def period(self) -> float | None:
        """Return that of the median stream, as for a history, or None if it is too soon to say."""
        repeated = [times for times in self._times.values() if len(times) > 1]
        if self._values < _MOST_VALUES_KEPT:
            if not repeated or median_low(map(len, repeated)) < _ENOUGH_READINGS:
                return None
            wait_s = _AT_LEAST_S if 2 * len(repeated) > len(self._times) else _FOR_THE_SLOW_S
            if max(times[-1] - times[0] for times in repeated) < wait_s:
                return None
        return median_low([period_of(np.array(times)) for times in repeated] or [1.0])


def period_of(times: Floats) -> float:
    """Return the period of one stream, given two or more of its times, in order."""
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
    return next((p for p in ROUND_PERIODS if _filled(intervals, p) >= 0.7), ROUND_PERIODS[-1])


def _filled(intervals: Floats, period: float) -> float:
    """Return the share of steps that would have a reading."""
    return float(np.minimum(intervals, period).sum() / intervals.sum())


def _round_beat(intervals: Floats) -> float:
    """Return the period that a sensor with a clock was set to, given its jittery intervals."""
    beat = float(intervals.mean())
    nearest = min(ROUND_PERIODS, key=lambda period: abs(period - beat))
    if abs(nearest - beat) <= 0.03 * beat + 0.5 * intervals.std():
        return nearest
    for unit in (_DAY, _HOUR, _MINUTE, 10.0, 1.0, 0.1, 0.01):
        whole = round(beat / unit) * unit
        if abs(whole - beat) <= 0.01 * beat + 0.1 * intervals.std():
            return round(whole, 3)
    return max(round(beat, 3), ROUND_PERIODS[0])
