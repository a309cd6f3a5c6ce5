"""Steps by the gateway's own clock.

The monotonic clock ends each step. The wall clock only says what the step is called, so when it
jumps, the labels jump and the rhythm goes on.
"""

import math
from typing import Any

import numpy as np

from edged.ingest.readings import Readings
from edged.ingest.slots import Slots
from edged.ingest.steps import Step, tick_of
from edged.kernels.arrays import Floats

# The two clocks are read one after the other, so a small disagreement means nothing.
_SMALLEST_JUMP_S = 0.5


class ArrivalAligner:
    def __init__(self, slots: Slots, period_s: float) -> None:
        self.due = -math.inf
        self._slots = slots
        self._routes = slots.routes
        self._period = period_s
        self._closed: list[Step] = []
        self._offset: float | None = None  # wall minus monotonic
        self._tick = 0
        self._end = math.inf  # of the open step, by the monotonic clock
        self._open(np.full(slots.size, np.nan))

    def add(self, readings: Readings, at: float) -> None:
        if at >= self._end:
            self._close(at)
        names, values, _ = readings
        route = self._routes.get(names)
        if route is None:
            route = self._slots.route(names)
        if isinstance(route, int):
            self._cells[route] = values[0]
        else:
            self._values[route.slots] = self._slots.pick(route, values)

    def note_batch(self) -> None:
        """Their times are ignored."""

    def poll(self, monotonic: float, wall: float) -> list[Step]:
        if self._offset is None:
            self._start(monotonic, wall)
        elif abs(wall - monotonic - self._offset) > _SMALLEST_JUMP_S:
            self._offset = wall - monotonic
        if monotonic >= self._end:
            self._close(monotonic)
        self.due = self._end
        closed, self._closed = self._closed, []
        return closed

    def blank(self) -> None:
        self._values.fill(np.nan)

    def snapshot(self) -> dict[str, Any]:
        return {
            "tick": self._tick,
            "values": self._values[: len(self._slots.names)].copy(),
            "closed": [list(step) for step in self._closed],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._tick = int(state["tick"])
        self._values[: len(state["values"])] = state["values"]
        self._closed = [Step(*step) for step in state["closed"]]

    def _start(self, monotonic: float, wall: float) -> None:
        self._offset = wall - monotonic
        tick = tick_of(wall, self._period)
        if tick != self._tick and not np.isnan(self._values).all():
            self._finish()  # the step that was open before a restart
        self._tick = tick
        self._end = (tick + 1) * self._period - self._offset

    def _close(self, now: float) -> None:
        assert self._offset is not None
        self._finish()
        # After a jump the nearest boundary is taken, so that no step is less than half a period.
        # Steps that passed while the process stood still are skipped.
        self._tick = max(
            round((self._end + self._offset) / self._period),
            tick_of(now + self._offset, self._period),
        )
        self._end = (self._tick + 1) * self._period - self._offset
        self.due = -math.inf

    def _finish(self) -> None:
        self._closed.append(Step(self._tick, self._values))
        self._open(np.full(self._slots.size, np.nan))

    def _open(self, values: Floats) -> None:
        self._values = values
        self._cells: Any = values.data  # several times quicker than numpy for one value
