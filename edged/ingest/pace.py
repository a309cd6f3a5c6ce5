"""How fast the readings' time passes: as ours does if they are live, faster in a replay."""

from collections import deque
from statistics import median_high

IDLE_S = 2.0
"""Readings that pause for less have not stopped, however fast they came."""

_DAY_S = 86400.0


class Pace:
    def __init__(self, period_s: float, tolerance_s: float) -> None:
        self.advanced_at = 0.0
        """The monotonic time at which the newest step opened."""
        self._period, self._tolerance = period_s, tolerance_s
        self._waits: deque[float] = deque(maxlen=5)
        self._ratios: deque[float] = deque(maxlen=5)

    def advance(self, steps: int, at: float) -> None:
        waited = max(0.0, at - self.advanced_at)
        self._waits.append(waited)
        self._ratios.append(min(1.0, waited / (steps * self._period)))
        self.advanced_at = at

    def ratio(self, age_s: float) -> float:
        """Return the real seconds that one of the readings' seconds takes.

        `age_s` is how long ago the newest step began, by the wall clock.
        """
        if -self._tolerance <= age_s <= self._period + self._tolerance:
            return 1.0
        if self._ratios:
            return median_high(self._ratios)
        return float(abs(age_s) < _DAY_S + self._period)  # live, but perhaps in another zone

    def longest_wait(self, age_s: float) -> float:
        """Return how long the timeline may go without a new step before it counts as stopped."""
        usual = median_high(self._waits) if self._waits else 0.0
        return max(IDLE_S, 3 * usual, 3 * self._period * self.ratio(age_s))
