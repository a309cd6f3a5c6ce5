"""What we know of one gateway, from its messages. Time is an argument."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Literal, get_args

from edged.service.fleet.payloads import Incident, Listing, Silent, Status, is_first_release
from edged.units import parse_time

State = Literal["offline", "quiet", "unknown", "online"]
STATES: tuple[State, ...] = get_args(State)

_RESTART_S = 10.0  # a gateway that is back by then has only been restarted
_IN_FLIGHT = 100  # more than a bridge sends again when its link comes back


@dataclass(slots=True)
class Monitor:
    """The latest on its retained topics."""

    listing: Listing | None = None
    alarm: Incident | None = None
    silent: Silent | None = None
    listing_came_last: bool = False


@dataclass(slots=True)
class Gateway:
    name: str
    since: float
    """The monotonic time of its last sign of life or its will, or when we began to listen."""
    state: State = "unknown"
    version: str | None = None
    seen: float | None = None
    """When it was last online, by our clock."""
    online_at: float = math.inf
    """When it last came online, by the monotonic clock."""
    forgotten: bool = False
    """It is said to be gone for good. What the broker still has of it must not bring it back."""
    status: Status | None = None
    """The last while it was online."""
    monitors: dict[str, Monitor] = field(default_factory=dict)
    dropped_at: float = -math.inf
    _digests: deque[int] | None = None
    _repeated_at: float = -math.inf

    @property
    def is_first_release(self) -> bool:
        return is_first_release(self.version)

    def has_only_alarm(self, monitor: Monitor) -> bool:
        alarm, listing = monitor.alarm, monitor.listing
        if alarm is None or listing is None:
            return alarm is not None and (self.is_first_release or self.version is None)
        # One that has gone back to 0.1.0 leaves its last list behind.
        return self.is_first_release and parse_time(alarm.time) > parse_time(listing.time)

    def listing_of(self, monitor: Monitor) -> Listing | None:
        alarm = monitor.alarm
        return Listing.of(alarm) if alarm and self.has_only_alarm(monitor) else monitor.listing

    def take_status(
        self, status: Status, retained: bool, now: float, wall: float, quiet_s: float
    ) -> None:
        if status.state == "offline":
            self.since = now if self.state == "online" else self.since
            self.state = "offline"
            return
        # A broker replays the last one to a new subscriber, and a bridge when its link comes back.
        if retained:
            is_alive = status.time is not None and abs(wall - parse_time(status.time)) < quiet_s
        else:
            is_alive = status != self.status or now - self._repeated_at < quiet_s
        self.status, self.version, self._repeated_at = status, status.version, now
        if is_alive:
            self.online_at = self.online_at if self.state == "online" else now
            self.state, self.since, self.seen, self.forgotten = "online", now, wall, False

    def is_absent(self, now: float, quiet_s: float) -> bool:
        """Say whether it has been away for long enough to be an incident."""
        if self.state == "offline":
            return now - self.since >= min(_RESTART_S, quiet_s)
        return self.state == "quiet"

    def is_repeat(self, payload: bytes) -> bool:
        """QoS 1 delivers some messages twice."""
        if self._digests is None:
            self._digests = deque(maxlen=_IN_FLIGHT)
        if (digest := hash(payload)) in self._digests:
            return True
        self._digests.append(digest)
        return False
