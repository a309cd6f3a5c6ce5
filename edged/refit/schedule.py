"""When a refit starts, and when its model is adopted. Both are steps, so a replay agrees."""

import math

from edged.learn.store import MOST_ROWS
from edged.state import Saved, Schema

FIRST_AFTER = 256
"""Steps from a stream's joining to the first refit. Fewer would teach too little."""
EVERY_S = 7 * 86400.0
# What a small board may take to start a process, and for each stream of a full store.
_TO_START_S, _A_STREAM_S = 10.0, 0.6
_RESTS = 4  # however often streams join, refits take at most one part in so many of the time


class Schedule(Saved):
    schema = Schema(due="due", joined="_joined", rested="_rested")

    def __init__(self, period_s: float) -> None:
        self.due = FIRST_AFTER
        """The count of steps at which the next refit starts."""
        self._period_s = period_s
        self._joined = self._rested = 0

    def join(self, steps: int) -> None:
        self._joined = steps
        self.due = min(self.due, max(steps + FIRST_AFTER, self._rested))

    def start(self, steps: int, streams: int) -> int:
        """Return the count of steps at which the refit that starts now is adopted."""
        work_s = _TO_START_S + _A_STREAM_S * streams * min(steps / MOST_ROWS, 1)
        lag = math.ceil(work_s / self._period_s)
        self._rested = steps + _RESTS * lag
        wait = min((steps - self._joined) // 2, round(EVERY_S / self._period_s))
        self.due = max(steps + wait, self._joined + FIRST_AFTER, self._rested)
        return steps + lag
