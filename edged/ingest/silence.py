"""Which streams have stopped speaking. Time is counted in steps, so a replay agrees."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Flags, Floats

Streams = list[int] | NDArray[np.intp]

_INTERVALS = 10
_AT_LEAST_S = 10.0
_NOBODY = np.inf  # as the last step of a vacant slot, which is thus never overdue
_MEMORY = 20
"""A stream's usual interval is the mean of about this many."""


class Silence:
    def __init__(
        self,
        size: int,
        period_s: float,
        usual_steps: Floats | None,
        after_s: float | None,
        presumed_s: float = 0.0,
    ) -> None:
        """A stream that never speaks is silent too. `presumed_s` stands for its first interval."""
        self._presumed = presumed_s / period_s
        self.steps = 0
        self._least = _AT_LEAST_S / period_s
        self._fixed = None if after_s is None else max(1.0, after_s / period_s)
        self._last: Floats = np.zeros(size)
        self._usual = (
            np.ones(size) if usual_steps is None else np.fmax(usual_steps, 1.0, dtype=float)
        )
        # The intervals behind `_usual`. At -1, the next reading only starts the first.
        self._count = np.full(size, -1.0 if usual_steps is None else _MEMORY)
        self._excused = np.zeros(size, np.bool_)  # since its last reading
        # The gaps of the last step, if another with the same would teach nothing.
        self._steady: bytes | None = None

    @property
    def spoken(self) -> Flags:
        return self._count >= 0

    @property
    def heard(self) -> Flags:
        """Unlike `spoken`, it does not take a bundle's word for it."""
        return np.asarray(self.spoken & (self._last > 0) & (self._last != _NOBODY))

    @property
    def quickest(self) -> float | None:
        """The usual interval of the quickest stream that should speak. None if all are excused."""
        if not (spoken := self.spoken).any():
            return 1.0
        awaited = self._usual[spoken & ~(self._excused & (self._last >= self.steps))]
        return float(awaited.min()) if awaited.size else None

    def observe(self, values: Floats) -> None:
        self.steps += 1
        gaps = np.isnan(values)
        if gaps.tobytes() == self._steady:
            np.copyto(self._last, self.steps, where=~gaps)
            return
        heard = np.flatnonzero(~gaps) if gaps.any() else slice(None)
        usual, count = self._usual[heard], self._count[heard]
        # What is left of an interval after an excuse is no interval.
        teaches = (count >= 0) & ~self._excused[heard]
        count = np.clip(count + teaches, 0, _MEMORY)
        interval = np.maximum(self.steps - self._last[heard], 1)
        # Once its usual interval is known, an outage must not pass for it.
        np.minimum(interval, _INTERVALS * usual, out=interval, where=count == _MEMORY)
        usual = usual + (interval - usual) * teaches / np.maximum(count, 1)
        self._usual[heard], self._count[heard] = usual, count
        self._last[heard], self._excused[heard] = self.steps, False
        steady = (usual == 1).all() and (count == _MEMORY).all()
        self._steady = gaps.tobytes() if steady else None

    def overlook(self, values: Floats) -> None:
        """Count the gaps of the next step against nobody."""
        self._last += np.isnan(values)

    def excuse(self, slots: Streams) -> None:
        """Take streams as alive although they have said nothing."""
        self._last[slots], self._excused[slots] = np.maximum(self._last[slots], self.steps), True
        self._steady = None

    def let_rest(self, slots: Streams) -> None:
        """Excuse streams that are usually off now. One that died before then stays silent."""
        resting = np.asarray(slots, np.intp)
        self.excuse(resting[~self.silent()[resting]])

    def forget(self, slots: Streams) -> None:
        """Vacate slots. Each is nobody until it next has a reading."""
        self._last[slots], self._excused[slots] = _NOBODY, False
        self._usual[slots], self._count[slots] = 1.0, -1.0
        self._steady = None

    def silent(self, idle_steps: float = 0.0) -> Flags:
        """Mark the silent streams, counting the time since the last step as well."""
        usual = np.maximum(self._usual, self._presumed * (self._count == 0))
        limit = self._fixed or np.maximum(_INTERVALS * usual, self._least)
        return self.steps + idle_steps - self._last >= limit

    def snapshot(self) -> dict[str, Any]:
        streams = np.stack([self._last, self._usual, self._count])
        return {"steps": self.steps, "streams": streams, "excused": self._excused.copy()}

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = int(state["steps"])
        self._last[:], self._usual[:], self._count[:] = state["streams"]
        self._excused[:] = state.get("excused", False)  # which version 1 lacks
        self._steady = None
