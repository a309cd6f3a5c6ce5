"""What the daemon tells the listener, and when."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edged.curves import Frame
from edged.service.downtime import Span
from edged.service.health.problems import Problem
from edged.service.web.past import Past
from edged.view import View

if TYPE_CHECKING:
    from edged.service.fleet.row import Row

_LOOP_STOPPED_AFTER_S = 30.0


@dataclass(frozen=True, slots=True)
class Status:
    """The daemon at one moment. Another thread reads it, so nobody changes anything in it."""

    name: str
    problems: tuple[Problem, ...]
    received: int
    dropped: Mapping[str, int]
    monitors: tuple[View, ...]
    frames: Mapping[str, tuple[Frame, ...]]
    """By monitor."""
    past: Past
    downtime: tuple[Span, ...]
    watched_s: Mapping[str, float]
    """By monitor, over all its bundles."""
    wall: float
    fleet: "tuple[Row, ...] | None" = None
    """Worst first. None without `[fleet]`."""

    @property
    def began(self) -> float:
        """About when the oldest monitor took its first step."""
        watched_s = max(self.watched_s.values(), default=0.0)
        return self.wall - watched_s - sum(one.end - one.start for one in self.downtime)

    @property
    def connected(self) -> bool:
        return all(one.cause != "not_connected" for one in self.problems)


@dataclass(frozen=True, slots=True)
class Health:
    """The newest status, with the monotonic time at which it came."""

    status: Status
    told_at: float

    def problems(self, now: float) -> tuple[Problem, ...]:
        """A loop that has stopped cannot say so itself."""
        if now - self.told_at > _LOOP_STOPPED_AFTER_S:
            text = f"The processing loop has stood still for {now - self.told_at:.0f} s."
            return (Problem("stalled", text),)
        return self.status.problems

    def fleet(self, now: float) -> "tuple[Row, ...] | None":
        rows = self.status.fleet
        if rows and now - self.told_at > _LOOP_STOPPED_AFTER_S:
            return tuple(one.unheard() for one in rows)
        return rows

    def is_cut_off(self, view: View, now: float) -> bool:
        return any(one.blinds(view.name) for one in self.problems(now))
