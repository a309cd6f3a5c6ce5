"""What the daemon tells the listener, and when."""

from collections.abc import Mapping
from dataclasses import dataclass

from edged.curves import Frame
from edged.service.downtime import Span
from edged.service.health.problems import Cause, Problem
from edged.service.web.past import Past
from edged.view import View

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
    wall: float

    @property
    def began(self) -> float:
        """About when the oldest monitor took its first step."""
        stepped_s = max((one.steps * one.period_s for one in self.monitors), default=0.0)
        return self.wall - stepped_s - sum(one.end - one.start for one in self.downtime)

    def is_acknowledged(self, incident: str) -> bool:
        return any(incident in one.acknowledged for one in self.monitors)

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

    def fails_for(self, view: View, now: float, *causes: Cause) -> bool:
        """Say whether a monitor, or the whole daemon, has such a problem."""
        concerning = (one for one in self.problems(now) if one.monitor in (None, view.name))
        return any(one.fails and one.cause in causes for one in concerning)
