"""What the web page and the metrics show of a monitor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from edged.engine import Engine
from edged.incidents.shelf import Shelving
from edged.kernels.arrays import Flags, Floats, Integers

_MOST_POINTS = 300
_MOST_STEPS_A_POINT = 16

StreamState = Literal[
    "incident", "silent", "paused", "shelved", "waiting", "learning", "off", "unknown", "normal"
]
STREAM_STATES: tuple[StreamState, ...] = get_args(StreamState)
"""Worst first. Only the page can tell that a stream is `unknown`, as its monitor is cut off."""
Point = tuple[float, float, bool]
"""The start of a few steps, their highest G, and whether any was in alarm."""


@dataclass(frozen=True, slots=True)
class Streams:
    """A monitor's streams, by slot. A vacant slot has no name."""

    names: tuple[str, ...]
    states: Integers
    """Places in `STREAM_STATES`."""
    units: Mapping[int, str]
    totals: Flags
    limits: Floats
    """`[low, high][slot]`."""
    shelf: Mapping[str, Shelving]

    @classmethod
    def of(cls, engine: Engine, names: Sequence[str], silent: Integers) -> "Streams":
        settings, shelf, size = engine.register.settings, engine.shelf, engine.size
        paused = [n for n in shelf.slots.tolist() if shelf.streams[names[n]].command == "pause"]
        states = np.full(size, STREAM_STATES.index("normal"))
        for state, slots in (
            ("learning", engine.unlearnt),
            ("waiting", np.isnan(engine.model.readings)),
            ("off", engine.off),
            ("silent", silent),
            ("shelved", shelf.slots),
            ("paused", slice(None) if shelf.pause else paused),
            *(("incident", incident.named) for incident in engine.register.open),
        ):
            states[slots] = STREAM_STATES.index(state)
        return cls(
            tuple(names[:size]),
            states[: len(names)],
            dict(settings.units),
            engine.model.totals.copy(),
            np.stack([settings.low, settings.high]),
            dict(shelf.streams),
        )

    def unit(self, slot: int) -> str:
        """A running total is shown as its rate."""
        return self.units.get(slot, "") + "/h" * bool(self.totals[slot])


@dataclass(frozen=True, slots=True)
class View:
    """A summary that another thread may read. Nobody changes anything in it."""

    name: str
    alarm: bool
    heard: bool
    """A step has had a reading, since the monitor was last started or changed."""
    learning: dict[str, Any] | None
    """What it has learnt so far, as on `status`."""
    period_s: float
    budget_s: float
    size: int
    """The number of slots or, if it learns, of streams."""
    steps: int
    time: float | None
    """The start of the last step."""
    g: float
    h: float
    active: int
    history: tuple[Point, ...]
    streams: Streams
    silent_count: int
    raised: int
    """Alarms raised since the process started."""
    paused: bool
    incidents: tuple[dict[str, Any], ...] = ()
    """The journal's records of the open and the latest incidents, newest first."""


class Trend:
    """G over the recent past. As it grows, neighbours merge, and a peak is never lost."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._steps_a_point = 1
        self._room = 0  # in the last point

    def add(self, time: float, g: float, alarm: bool) -> None:
        points = self.points
        if points and time < points[-1][0]:
            points.clear()  # a line cannot go back in time
            self._steps_a_point, self._room = 1, 0
        if self._room:
            points[-1] = _merge(points[-1], (time, g, alarm))
            self._room -= 1
            return
        if len(points) == _MOST_POINTS:
            if self._steps_a_point < _MOST_STEPS_A_POINT:
                points[:] = map(_merge, points[::2], points[1::2])
                self._steps_a_point *= 2
            else:
                del points[0]
        points.append((time, g, alarm))
        self._room = self._steps_a_point - 1


def _merge(earlier: Point, later: Point) -> Point:
    return earlier[0], max(earlier[1], later[1]), earlier[2] or later[2]
