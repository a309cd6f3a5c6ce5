"""Counting what came in and what was refused, and saying so in the log now and then."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from edged.service.log import warn

FIXES = {
    "overload": "edged cannot keep up; narrow the topics, or send several values in a message",
    "unknown_stream": "`edged check` compares the names; see strip_prefix, include and exclude",
    "no_free_slot": "the monitor is full; narrow its topics, and see docs/troubleshooting.md",
    "late": "a device's clock is wrong, or it sends old readings; `edged check` names it",
    "future": "a device's clock is wrong; `edged check` names it",
    "no_time": 'with clock = "payload" each message needs its time; see time_field',
    "too_large": "raise [limits] max_payload_bytes if such messages are wanted",
    "flood": "a gateway sends far more than any edged does; see to it, or take away its access",
    "fleet_full": "see the limits in docs/fleet.md",
    "bad_command": "its reply says why; `edged send` shows it",
}
_ORDINARY = "retained"
_ALWAYS_OWN = ("no_free_slot", "late", "future", "no_time", "overload")


@dataclass(slots=True)
class Account:
    """One monitor's share."""

    readings: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    own_dropped: Counter[str] = field(default_factory=Counter)
    """Without those of other devices, which a wide filter brings."""
    owns: Callable[[str], bool] = field(default=lambda name: False)
    """Says whether a name or a topic is that of a stream of the monitor."""

    def drop(self, reason: str, detail: str, count: int) -> None:
        self.dropped[reason] += count
        if reason == "unknown_stream":  # which may come by the thousand
            return
        if reason in _ALWAYS_OWN or self.owns(detail.partition(": ")[0]):
            self.own_dropped[reason] += count


class Tally:
    def __init__(self) -> None:
        self.account: Account | None = None
        """That of the monitor at work, if one is."""
        self.received = 0
        self.readings = 0
        self.dropped: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        """The latest detail of each reason."""
        self._logged: Counter[str] = Counter()

    def drop(self, reason: str, detail: str, count: int = 1) -> None:
        self.examples[reason] = detail
        self.dropped[reason] += count
        if self.account:
            self.account.drop(reason, detail, count)

    def log_drops(self) -> None:
        for reason, total in list(self.dropped.items()):
            count, self._logged[reason] = total - self._logged[reason], total
            if count and reason != _ORDINARY:
                fix = {"fix": FIXES[reason]} if reason in FIXES else {}
                example = self.examples[reason]
                warn("dropped", about=reason, count=count, reason=reason, example=example, **fix)
