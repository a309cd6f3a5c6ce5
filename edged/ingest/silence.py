"""Which streams have stopped speaking. Time is counted in steps, so a replay agrees."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.ingest.steps import Floats

_INTERVALS = 10
_AT_LEAST_S = 10.0
_MEMORY = 20
"""A stream's usual interval is the mean of about this many."""


class Silence:
    def __init__(
        self, size: int, period_s: float, usual_steps: Floats | None, after_s: float | None
    ) -> None:
        self.steps = 0
        self._least = _AT_LEAST_S / period_s
        self._fixed = None if after_s is None else max(1.0, after_s / period_s)
        self._last = np.zeros(size)
        self._usual = (
            np.ones(size) if usual_steps is None else np.fmax(usual_steps, 1.0, dtype=float)
        )
        # The intervals behind `_usual`. At -1, the next reading only starts the first.
        self._count = np.full(size, -1.0 if usual_steps is None else _MEMORY)
        self._steady = False

    @property
    def spoken(self) -> NDArray[np.bool_]:
        return self._count >= 0

    def observe(self, values: Floats) -> None:
        self.steps += 1
        gaps = np.isnan(values)
        complete = not gaps.any()
        if complete and self._steady:
            self._last.fill(self.steps)
            return
        heard = slice(None) if complete else np.flatnonzero(~gaps)
        usual, count = self._usual[heard], np.minimum(self._count[heard] + 1, _MEMORY)
        interval = self.steps - self._last[heard]
        # Once its usual interval is known, an outage must not pass for it.
        np.minimum(interval, _INTERVALS * usual, out=interval, where=count == _MEMORY)
        self._usual[heard] = usual + (interval - usual) * (count > 0) / np.maximum(count, 1)
        self._count[heard], self._last[heard] = count, self.steps
        self._steady = complete and self._usual.max() == 1 and count.min() == _MEMORY

    def excuse(self, slots: list[int]) -> None:
        """Take streams as alive although they have said nothing."""
        self._last[slots] = self.steps
        self._steady = False

    def silent(self, idle_steps: float = 0.0) -> NDArray[np.bool_]:
        """Mark the silent streams, counting the time since the last step as well."""
        limit = self._fixed or np.maximum(_INTERVALS * self._usual, self._least)
        return self.steps + idle_steps - self._last >= limit

    def snapshot(self) -> dict[str, Any]:
        return {"steps": self.steps, "streams": np.stack([self._last, self._usual, self._count])}

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = int(state["steps"])
        self._last[:], self._usual[:], self._count[:] = state["streams"]
        self._steady = False
