"""When a change has stayed for long enough to be taken as normal."""

import math

import numpy as np

from edged.kernels.arrays import Integers
from edged.state import Saved, Schema

# Of a hole in the readings, so many periods count as time that a change has stayed, or this share
# of the wait. In the rest nobody saw it.
_SEEN_PERIODS, _SEEN_SHARE = 30, 0.01


class Adoption(Saved):
    schema = Schema(since="_since", seen_time="_seen_time")

    def __init__(self, size: int, period_s: float, wait_s: float) -> None:
        self._wait_s, self._seen_s = wait_s, max(_SEEN_PERIODS * period_s, _SEEN_SHARE * wait_s)
        self._since, self._seen_time = np.zeros(size), 0.0
        self._next_time = -math.inf  # nothing is due before

    def start(self, streams: Integers, raised_time: float, time: float) -> None:
        self._since[streams], self._seen_time, self._next_time = raised_time, time, -math.inf
        self.put_off(streams, time)

    def put_off(self, streams: Integers, time: float) -> None:
        """What has just got worse gets half the wait at least, for somebody to see to it."""
        self._since[streams] = np.maximum(self._since[streams], time - self._wait_s / 2)

    def due(self, streams: Integers, time: float) -> Integers:
        """Take a step that had readings, and return those of the named streams that are due."""
        if (unseen := time - self._seen_time - self._seen_s) > 0:
            self._since[streams] += unseen
        self._seen_time = time
        if time < self._next_time:
            return streams[:0]
        ends = self._since[streams] + self._wait_s
        self._next_time = float(ends.min(initial=math.inf))
        return streams[ends <= time]
