"""The open steps of the payload clock."""

import math
from typing import Any

import numpy as np

from edged.ingest.slots import Route
from edged.ingest.steps import LONGEST_HOLE, Floats, Step, filled_up

_MOST_OPEN_STEPS = 256
_MOST_OPEN_VALUES = 1_600_000


class Row:
    """An open step: each stream's value, and the time of the reading that gave it."""

    __slots__ = ("newest", "time_cells", "times", "value_cells", "values")

    def __init__(self, values: Floats, times: Floats, newest: float = -math.inf) -> None:
        self.values, self.times, self.newest = values, times, newest
        # Several times quicker than numpy for one value.
        self.value_cells: Any = values.data
        self.time_cells: Any = times.data

    def write(self, route: Route, values: Any, time: float) -> None:
        slots = route.slots
        if time >= self.newest:
            self.values[slots], self.times[slots] = values, time
        else:
            self.values[slots] = np.where(self.times[slots] > time, self.values[slots], values)
            self.times[slots] = np.maximum(self.times[slots], time)


class Timeline:
    """A run of steps. Those from `first` to `last` are open, and those before are closed."""

    def __init__(self, size: int) -> None:
        self.rows: dict[int, Row] = {}
        self.closed: list[Step] = []
        self.origin = self.first = self.last = 0
        self.started = False
        self.begun = False
        """Whether any step has closed. Until then an earlier reading moves the start."""
        self.capacity = min(_MOST_OPEN_STEPS, max(16, _MOST_OPEN_VALUES // size))
        self.reach = min(LONGEST_HOLE + 1, self.capacity // 2)
        """A reading more steps than this from the newest is a jump."""
        self._gaps = np.full(size, np.nan)
        self._never = np.full(size, -math.inf)

    @property
    def steps(self) -> int:
        """Steps since the last jump."""
        return self.last - self.origin + 1

    def takes(self, tick: int) -> bool:
        first = self.first if self.begun else min(self.first, self.last - self.reach)
        return first <= tick <= self.last + self.reach

    def open(self, tick: int) -> Row:
        self.first, self.last = min(self.first, tick), max(self.last, tick)
        self.close_before(self.last + 1 - self.capacity)
        row = self.rows[tick] = Row(self._gaps.copy(), self._never.copy())
        return row

    def close_before(self, end: int) -> None:
        for tick in range(self.first, end):
            row = self.rows.pop(tick, None)
            self.closed.append(Step(tick, self._gaps if row is None else row.values))
            self.first, self.begun = tick + 1, True

    def move_to(self, tick: int) -> None:
        """Close the open steps and go on elsewhere. A short hole on the way is empty steps."""
        short = self.started and 0 < tick - self.last <= LONGEST_HOLE + 1
        if self.started:
            self.close_before(tick if short else self.last + 1)
        self.origin = self.first = self.last = tick
        self.started, self.begun = True, short

    def discard(self) -> list[int]:
        """Forget the open steps, and return the slot of each value in them."""
        slots = [np.flatnonzero(~np.isnan(row.values)).tolist() for row in self.rows.values()]
        self.rows.clear()
        self.started = False
        return [slot for row in slots for slot in row]

    def snapshot(self, used: int) -> dict[str, Any]:
        return {
            "span": [self.origin, self.first, self.last, self.started, self.begun],
            "rows": [
                [tick, row.values[:used].copy(), row.times[:used].copy()]
                for tick, row in self.rows.items()
            ],
            "closed": [list(step) for step in self.closed],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.origin, self.first, self.last, self.started, self.begun = state["span"]
        for tick, values, times in state["rows"]:
            values, times = filled_up(values, self._gaps), filled_up(times, self._never)
            self.rows[tick] = Row(values, times, float(times.max()))
        self.closed = [Step(*step) for step in state["closed"]]
