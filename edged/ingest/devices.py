"""What time each device says it is, and what time they say together.

A device is one shape of message, known by its first slot.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from edged.ingest.steps import LONGEST_HOLE


class Devices:
    def __init__(self, size: int, period_s: float) -> None:
        self._memory_s = LONGEST_HOLE * period_s
        self._said = np.full(size, -math.inf)
        self._heard = np.zeros(size)
        self._said_when_blamed = np.full(size, np.nan)
        # Views for the hot path: each device's latest time on the timeline, and its arrival.
        self.said: Any = self._said.data
        self.heard: Any = self._heard.data

    def clock(self, newest: float, now: float) -> float:
        """Return the time that more than half of the devices have reached by a monotonic time."""
        clocks = (self._said - self._heard)[self._said >= newest - self._memory_s]
        if not len(clocks):
            return newest
        middle = (len(clocks) - 1) // 2
        clocks.partition(middle)
        return float(clocks[middle]) + now

    def count(self, newest: float, among: Collection[int] | None = None) -> int:
        """Count the devices that have lately spoken on the timeline."""
        said = self._said if among is None else self._said[list(among)]
        return int(np.count_nonzero(said >= newest - self._memory_s))

    def is_stranger(self, device: int) -> bool:
        """Say whether a device has never spoken on this timeline."""
        return bool(self.said[device] == -math.inf)

    def blame(self, device: int) -> None:
        """Note that a device's time was wrong. It is forgiven when it speaks on the timeline."""
        self._said_when_blamed[device] = self._said[device]

    def is_blamed(self, device: int) -> bool:
        return bool(self._said_when_blamed[device] == self._said[device])

    def forget(self) -> None:
        self._said.fill(-math.inf)

    def set_back(self, seconds: float) -> None:
        self._heard += seconds

    def wake(self, now: float) -> None:
        """Start the restored clocks. Monotonic times mean nothing across a restart."""
        self._heard.fill(now)

    def snapshot(self, used: int) -> dict[str, Any]:
        return {"said": self._said[:used].copy(), "blamed": self._said_when_blamed[:used].copy()}

    def restore(self, state: dict[str, Any]) -> None:
        used = len(state["said"])
        self._said[:used], self._said_when_blamed[:used] = state["said"], state["blamed"]
