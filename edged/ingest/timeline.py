"""The open steps of the payload clock."""

import math
from collections import deque
from typing import Any

import numpy as np

from edged.ingest.slots import Route
from edged.ingest.steps import LONGEST_HOLE, Step, filled_up
from edged.kernels.arrays import Floats

_MOST_OPEN_STEPS = 256
_MOST_OPEN_VALUES = 1_600_000


class Row:
    """An open step: each stream's value, and the time of the reading that gave it."""

    __slots__ = ("_time_cells", "_value_cells", "newest", "times", "values")

    def __init__(self, values: Floats, times: Floats, newest: float = -math.inf) -> None:
        self.values, self.times, self.newest = values, times, newest
        # Several times quicker than numpy for one value.
        self._value_cells: Any = values.data
        self._time_cells: Any = times.data

    def write(self, route: int | Route, values: Any, time: float) -> None:
        if isinstance(route, int):
            if time >= self._time_cells[route]:
                self._value_cells[route], self._time_cells[route] = values[0], time
        elif time >= self.newest:
            self.values[route.slots], self.times[route.slots] = values, time
        else:
            slots = route.slots
            self.values[slots] = np.where(self.times[slots] > time, self.values[slots], values)
            self.times[slots] = np.maximum(self.times[slots], time)
        if time > self.newest:
            self.newest = time


class Timeline:
    """The steps that have readings. The empty ones between them are made as they are taken."""

    def __init__(self, size: int) -> None:
        self.rows: dict[int, Row] = {}
        self.closed: deque[Step] = deque()
        self.last: int | None = None
        """The last step that has closed since time went back."""
        self.run = 0
        """The steps that have closed since the last jump."""
        self.capacity = min(_MOST_OPEN_STEPS, max(16, _MOST_OPEN_VALUES // size))
        """The most steps that are open, that wait to be taken, and that are taken at once."""
        self.reach = min(LONGEST_HOLE + 1, self.capacity // 2)
        """A reading more steps than this ahead is too far."""
        self._taken: int | None = None
        self._gaps = np.full(size, np.nan)
        self._never = np.full(size, -math.inf)

    def open(self, tick: int) -> None:
        self.rows[tick] = Row(self._gaps.copy(), self._never.copy())

    def close_before(self, end: float) -> None:
        for tick in sorted(tick for tick in self.rows if tick < end):
            self.closed.append(Step(tick, self.rows.pop(tick).values))
            self.last, self.run = tick, self.run + 1

    def discard(self, tick: int) -> list[int]:
        """Forget an open step, and return the slots of its values."""
        return np.flatnonzero(~np.isnan(self.rows.pop(tick).values)).tolist()

    def take(self) -> list[Step]:
        steps: list[Step] = []
        while self.closed and len(steps) < self.capacity:
            if (
                self._taken is not None
                and 0 < self.closed[0].tick - self._taken - 1 <= LONGEST_HOLE
            ):
                steps.append(Step(self._taken + 1, self._gaps))
            else:
                steps.append(self.closed.popleft())
            self._taken = steps[-1].tick
        return steps

    def snapshot(self, used: int) -> dict[str, Any]:
        return {
            "span": [self.last, self._taken, self.run],
            "rows": [
                [tick, row.values[:used].copy(), row.times[:used].copy()]
                for tick, row in self.rows.items()
            ],
            "closed": [[tick, values[:used].copy()] for tick, values in self.closed],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.last, self._taken, self.run = state["span"]
        for tick, values, times in state["rows"]:
            values, times = filled_up(values, self._gaps), filled_up(times, self._never)
            self.rows[tick] = Row(values, times, float(times.max()))
        self.closed.extend(Step(tick, filled_up(row, self._gaps)) for tick, row in state["closed"])
