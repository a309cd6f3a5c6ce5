"""The one list that `/healthz`, `status`, the metrics, the page, the log and systemd all show."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from edged.messages import Payload

Cause = Literal[
    "not_connected",
    "subscription_refused",
    "nothing_heard",
    "readings_dropped",
    "stalled",
    "paused",
    "name_in_use",
    "cannot_save",
    "publish_refused",
    "cannot_notify",
]
CAUSES: tuple[Cause, ...] = get_args(Cause)
BLINDING: tuple[Cause, ...] = (
    "not_connected",
    "subscription_refused",
    "nothing_heard",
    "readings_dropped",
    "stalled",
)


@dataclass(frozen=True, slots=True)
class Problem:
    cause: Cause
    text: str
    """One line, which is safe to print."""
    fix: str = ""
    monitor: str | None = None
    fails: bool = True
    """Otherwise it may well be meant, and is only shown."""
    spared: frozenset[str] = frozenset()
    """The monitors that a problem of the whole daemon does not touch."""
    is_harmless: bool = False
    """It costs nothing that anyone meant to watch."""

    def blinds(self, monitor: str) -> bool:
        """Say whether it keeps readings from a monitor."""
        touches = self.monitor in (None, monitor) and monitor not in self.spared
        return touches and self.fails and self.cause in BLINDING

    @property
    def key(self) -> tuple[Cause, str | None, bool]:
        """What stays the same while it lasts."""
        return self.cause, self.monitor, self.fails

    @property
    def payload(self) -> Payload:
        monitor = {"monitor": self.monitor} if self.monitor else {}
        return {"cause": self.cause, **monitor, "text": self.text}


def is_healthy(problems: Iterable[Problem]) -> bool:
    return not any(one.fails for one in problems)
