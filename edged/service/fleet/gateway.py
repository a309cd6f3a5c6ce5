"""What we know of one gateway, from its messages. Time is an argument."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from edged.service.fleet.payloads import Incident, Listing, Silent, Status, is_first_release
from edged.units import parse_time

State = Literal["offline", "quiet", "unknown", "online"]

_RESTART_S = 10.0  # a gateway that is back by then has only been restarted
_IN_FLIGHT = 100  # more than a bridge sends again when its link comes back


@dataclass(slots=True)
class Monitor:
    """The latest on its retained topics."""

    listing: Listing | None = None
    alarm: Incident | None = None
    silent: Silent | None = None
    shelved: frozenset[int] = frozenset()
    """The hashes of their names, which may be many and long."""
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
    relapsed: bool = False
    """It keeps going offline just after it has started."""
    forgotten: bool = False
    """It is said to be gone for good. What the broker still has of it must not bring it back."""
    status: Status | None = None
    """The last while it was online."""
    monitors: dict[str, Monitor] = field(default_factory=dict)
    dropped_at: float = -math.inf
    _digests: deque[int] = field(default_factory=lambda: deque(maxlen=_IN_FLIGHT))
    _live_at: float = -math.inf
    _started_at: float = -math.inf

    @property
    def is_first_release(self) -> bool:
        return is_first_release(self.version)

    @property
    def watching(self) -> Collection[str]:
        """Name its monitors. One that is gone leaves its retained messages behind."""
        named = self.status.monitors if self.status else None
        return self.monitors.keys() if named is None else named.keys()

    def is_rid_of(self, monitor: str) -> bool:
        named = self.status.monitors if self.status else None
        return named is not None and monitor not in named

    def take_listing(self, name: str, listing: Listing, most_open: int) -> None:
        monitor = self.monitors[name]
        others = [x.listing for x in self.monitors.values() if x.listing and x is not monitor]
        room = most_open - sum(len(one.open) for one in others)
        count = max(listing.count, len(listing.open))
        cut = {"count": count, "open": listing.open[:room], "shelved": []}
        monitor.listing, monitor.listing_came_last = listing.model_copy(update=cut), True
        monitor.shelved = frozenset(hash(one.name) for one in listing.shelved)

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
            if self.state == "online":
                self.since, self.relapsed = now, now - self._started_at < _RESTART_S
            self.state = "offline"
            return
        is_alive = self._is_alive(status, retained, now, wall, quiet_s)
        self._live_at = self._live_at if retained else now
        if is_alive or self.status is None:
            self.status, self.version = status, status.version
        if is_alive:
            self._started_at = now if self.state == "offline" else self._started_at
            self.online_at = self.online_at if self.state == "online" else now
            self.relapsed &= now - self.online_at < _RESTART_S
            self.state, self.since, self.seen, self.forgotten = "online", now, wall, False

    def _is_alive(
        self, status: Status, retained: bool, now: float, wall: float, quiet_s: float
    ) -> bool:
        """An old status comes again with a subscription, a bridge or a broker's saved state."""
        time, last = status.time and parse_time(status.time), self.status
        if time and abs(wall - time) < quiet_s:
            return True
        is_later = last is None or bool(time and last.time and time > parse_time(last.time))
        return not retained and (is_later or now - self._live_at < quiet_s)

    def is_absent(self, now: float, quiet_s: float) -> bool:
        """Say whether it has been away for long enough to be an incident."""
        if self.state == "offline":
            return self.relapsed or now - self.since >= min(_RESTART_S, quiet_s)
        return self.state == "quiet"

    def is_repeat(self, payload: bytes) -> bool:
        """QoS 1 delivers some messages twice."""
        if (digest := hash(payload)) in self._digests:
            return True
        self._digests.append(digest)
        return False
