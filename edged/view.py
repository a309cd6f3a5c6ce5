"""What the web page and the metrics show of a monitor."""

from dataclasses import dataclass
from typing import Any, Literal

_MOST_POINTS = 300
_MOST_STEPS_A_POINT = 16

State = Literal["waiting", "learning", "ok", "alarm", "paused"]
Point = tuple[float, float, bool]
"""The start of a few steps, their highest G, and whether any was in alarm."""


@dataclass(frozen=True, slots=True)
class View:
    """A summary that another thread may read. Nobody changes the payloads in it."""

    name: str
    state: State
    """`waiting` until a step has had a reading, and `learning` until a stream is watched."""
    period_s: float
    size: int
    """The number of slots or, if it learns, of streams."""
    steps: int
    time: float | None
    """The start of the last step."""
    g: float
    h: float
    active: int
    history: tuple[Point, ...]
    top: tuple[tuple[str, float], ...]
    """The names and W of the streams with the most evidence, strongest first."""
    silent: tuple[str, ...]
    silent_count: int
    raised: int
    """Alarms raised since the process started."""
    shelved: int
    """Streams that are shelved or paused."""
    incidents: tuple[dict[str, Any], ...] = ()
    """The journal's records of the open and the latest incidents, newest first."""
    learning: dict[str, Any] | None = None
    """What it has learnt so far, as on `status`."""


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
