"""What the daemon tells the listener, and whether that adds up to good health."""

from collections.abc import Mapping
from dataclasses import dataclass

from edged.view import View

# The daemon reports at least every 10 s, so news of a step can be that late.
_STALL_PERIODS, _STALL_SLACK_S = 3, 15.0
_LOOP_STOPPED_AFTER_S = 30.0


@dataclass(frozen=True, slots=True)
class Status:
    """The daemon at one moment. Another thread reads it, so nobody changes anything in it."""

    name: str
    connected: bool
    received: int
    dropped: Mapping[str, int]
    monitors: tuple[View, ...]


@dataclass(frozen=True, slots=True)
class Health:
    """The newest status, with the monotonic times of the last signs of life."""

    status: Status
    told_at: float
    stepped: Mapping[str, tuple[int, float]]
    """For each monitor, its count of steps and when that last changed."""

    @classmethod
    def of(cls, status: Status, now: float, before: "Health | None" = None) -> "Health":
        stepped = {}
        for view in status.monitors:
            known = before.stepped.get(view.name) if before else None
            stepped[view.name] = known if known and known[0] == view.steps else (view.steps, now)
        return cls(status, now, stepped)

    def idle_s(self, view: View, now: float) -> float:
        return now - self.stepped[view.name][1]

    def stalled(self, view: View, now: float) -> bool:
        return self.idle_s(view, now) > _STALL_PERIODS * view.period_s + _STALL_SLACK_S

    def problems(self, now: float) -> list[str]:
        """Say what keeps the daemon from watching. An alarm is not such a problem."""
        if now - self.told_at > _LOOP_STOPPED_AFTER_S:
            return [f"The processing loop has stood still for {now - self.told_at:.0f} s."]
        found = [] if self.status.connected else ["There is no connection to the broker."]
        return found + [
            f"Monitor {view.name} has taken no step for {self.idle_s(view, now):.0f} s."
            for view in self.status.monitors
            if self.stalled(view, now)
        ]
