"""The fleet: gateways' messages in, incidents and a summary out. It has no socket or clock."""

from collections.abc import Callable, Iterable
from typing import Any

from edged.messages import Message, Payload
from edged.service.fields import is_name
from edged.service.fleet.absences import Absences
from edged.service.fleet.gateway import Gateway, Monitor
from edged.service.fleet.ledger import MOST_OPEN, Ledger
from edged.service.fleet.payloads import (
    KINDS,
    MOST_MONITORS,
    Incident,
    Listing,
    Reply,
    Said,
    Silent,
    Status,
    read,
)
from edged.service.fleet.row import Row
from edged.service.fleet.shares import Shares
from edged.service.fleet_settings import FleetSettings
from edged.service.journal.journal import Journal
from edged.service.journal.records import Record, as_message, gateway_of
from edged.service.mqtt.reading import Received
from edged.units import format_time

MOST_GATEWAYS = 5000

_EVENTS = ("incident", "reply")
_SETTLE_S = 2.0  # for the messages that a list has overtaken
_MISBEHAVES_FOR_S = 60.0
_AWAY_S = 10.0


class Fleet:
    def __init__(
        self,
        name: str,
        settings: FleetSettings,
        journal: Journal,
        say: Callable[[Iterable[Message]], None],
        drop: Callable[[str, str], None],
    ) -> None:
        self.settings = settings
        self.gateways: dict[str, Gateway] = {}
        self.rows: tuple[Row, ...] = ()
        """Worst first, as of the last look."""
        self._shares = Shares()
        self.ledger = Ledger(journal, say, self._shares, self._refuse)
        self.absences = Absences(name, journal, say)
        self.replied: Callable[[str, Reply], None] = lambda monitor, reply: None
        self.worth_saving = False
        self._name, self._journal, self._say, self._drop = name, journal, say, drop
        self._rows: dict[str, Row] = {}
        self._changed: set[str] = set()
        self._unsettled: dict[tuple[str, str], float] = {}  # gateway and monitor, since when
        self._looked_at: float | None = None  # None while we cannot hear
        self._listed = -1

    def hear(self, message: Received, now: float, wall: float) -> None:
        topic = message[0]
        _, name, *middle, kind = topic.split("/")
        if name == self._name or kind not in KINDS or len(middle) != (kind != "status"):
            return
        gateway, shares = self.gateways.get(name), self._shares
        if kind in _EVENTS or (kind == "alarm" and gateway and gateway.is_first_release):
            has_share = shares.may_read_event(name, now)
        else:
            has_share = shares.may_read_state(name)
        if has_share:
            self._read(message, now, wall)
        elif kind in _EVENTS or not shares.hold(name, message):
            self._refuse(gateway, "flood", topic, now)

    def look(self, now: float, wall: float, *, hears: bool) -> None:
        """Call it every second. While we cannot hear, nobody's silence is their own."""
        was_away = self._looked_at is None or now - self._looked_at > _AWAY_S
        for message in self._shares.release():
            self._read(message, now, wall)
        for gateway in self.gateways.values():
            state = gateway.state
            if not hears:
                gateway.state, gateway.since = "unknown", now
            elif was_away:
                gateway.since = now
            elif state != "offline" and now - gateway.since > self.settings.quiet_after:
                gateway.state = "quiet"
            if gateway.state != state or now - gateway.dropped_at < 2 * _MISBEHAVES_FOR_S:
                self._changed.add(gateway.name)
        self.absences.review(self.gateways.values(), self.settings, now, wall)
        self._looked_at = now if hears else None
        for name, monitor in [key for key, at in self._unsettled.items() if now - at >= _SETTLE_S]:
            self._changed.add(name)
            known = self.gateways.get(name)
            if not known or known.forgotten or self.ledger.settle(known, monitor, now, wall):
                del self._unsettled[name, monitor]
        self.sum_up(now, wall)

    def sum_up(self, now: float, wall: float) -> None:
        if self._listed != self._journal.last:
            self.absences.list(wall)
            self._listed = self._journal.last
        changed, self._changed = self._changed, set()
        for name in changed:
            gateway = self.gateways.get(name)
            if gateway is None or gateway.forgotten:
                self._rows.pop(name, None)
            else:
                misbehaves = now - gateway.dropped_at < _MISBEHAVES_FOR_S
                self._rows[name] = Row.of(gateway, self.ledger.open_at(name), misbehaves=misbehaves)
        if changed:
            self.rows = tuple(sorted(self._rows.values(), key=lambda one: one.place))

    def forget(self, gateway: Gateway, wall: float) -> None:
        """Stop following it, until it is online again."""
        if absence := self.absences.by_gateway().get(gateway.name):
            self.absences.end(absence, "accept", wall)
        why = "its gateway is no longer followed"
        self.ledger.lose_track(self.ledger.open_at(gateway.name), format_time(round(wall)), why)
        gateway.forgotten = self.worth_saving = True
        gateway.state = "unknown" if gateway.state == "online" else gateway.state
        self._changed.add(gateway.name)

    def acknowledge(self, record: Record, signature: Payload) -> None:
        """For an incident that no gateway can acknowledge."""
        said = as_message(record) | {"acknowledged": signature}
        self._say([Message(record["monitor"], "incident", said)])
        self._changed.add(gateway_of(record["monitor"]))

    def snapshot(self) -> dict[str, Any]:
        """A broker may lose its retained messages, and a gateway must still be missed."""
        self.worth_saving = False
        return {
            name: {"version": one.version, "seen": one.seen, "forgotten": one.forgotten}
            for name, one in self.gateways.items()
        }

    def restore(self, saved: dict[str, Any], now: float) -> None:
        """The journal names gateways too, should the checkpoint be lost."""
        named = [gateway_of(one["monitor"]) for one in self._journal.still_open()]
        for name in filter(is_name, (*saved, *self.absences.by_gateway(), *named)):
            self._admit(name, now)
        for name, one in saved.items():
            if gateway := self.gateways.get(name):
                gateway.version = one["version"] and str(one["version"])
                gateway.seen = one["seen"] and float(one["seen"])
                gateway.forgotten = bool(one["forgotten"])

    def _admit(self, name: str, now: float) -> Gateway | None:
        if name not in self.gateways and len(self.gateways) >= MOST_GATEWAYS:
            if (spare := next((x for x in self.gateways.values() if x.forgotten), None)) is None:
                return None
            del self.gateways[spare.name]
        self.worth_saving = True
        self._changed.add(name)
        return self.gateways.setdefault(name, Gateway(name, now))

    def _read(self, message: Received, now: float, wall: float) -> None:
        topic, payload, retained = message
        _, name, *middle, kind = topic.split("/")
        gateway, monitor = self.gateways.get(name), "".join(middle)
        if not payload:  # someone has deleted a retained message
            return self._delete(gateway, monitor, kind, wall)
        try:
            said = read(kind, payload)
            if not all(map(is_name, (name, *middle))):
                raise ValueError("no gateway or monitor has such a name")
        except ValueError as error:
            return self._refuse(gateway, "malformed", f"{topic}: {error}", now)
        gateway = gateway or self._admit(name, now)
        if gateway is None or (monitor and not _has_room_for(gateway, monitor)):
            return self._refuse(gateway, "fleet_full", topic, now)
        self._changed.add(name)
        if isinstance(said, Status):
            was = gateway.version, gateway.forgotten, [*gateway.watching]
            gateway.take_status(said, retained, now, wall, self.settings.quiet_after)
            if was != (gateway.version, gateway.forgotten, [*gateway.watching]):
                recorded = (one["monitor"].partition("/")[2] for one in self.ledger.open_at(name))
                self._unsettled |= {(name, one): now for one in (*gateway.monitors, *recorded)}
                self.worth_saving = True
        elif kind not in _EVENTS or not gateway.is_repeat(topic.encode() + payload):
            self._take(gateway, monitor, kind, said, now, retained=retained)

    def _refuse(self, gateway: Gateway | None, reason: str, detail: str, now: float) -> None:
        self._drop(reason, detail)
        if gateway:
            gateway.dropped_at = now

    def _delete(self, gateway: Gateway | None, monitor: str, kind: str, wall: float) -> None:
        if gateway and kind == "status":
            self.forget(gateway, wall)
        elif gateway and kind == "silent" and monitor in gateway.monitors:
            gateway.monitors[monitor].silent = None
            self._changed.add(gateway.name)

    def _take(
        self, gateway: Gateway, name: str, kind: str, said: Said, now: float, *, retained: bool
    ) -> None:
        if isinstance(said, Reply):
            self.ledger.take_reply(gateway, name, said, now)
            return self.replied(f"{gateway.name}/{name}", said)
        monitor = gateway.monitors.setdefault(name, Monitor())
        if isinstance(said, Silent):
            known = monitor.silent.streams if monitor.silent else []
            if not self._shares.take_names(gateway.name, len({*said.streams} - {*known}), now):
                said.streams = [one for one in said.streams if one in known]
            monitor.silent = said
            return
        self._unsettled[gateway.name, name] = now
        if isinstance(said, Listing):
            gateway.take_listing(name, said, MOST_OPEN)
        elif isinstance(said, Incident) and kind == "incident":
            gateway.forgotten = monitor.listing_came_last = False
            self.ledger.take(gateway, name, said, now)
        elif isinstance(said, Incident):
            monitor.alarm = said
            if gateway.is_first_release and not (retained or gateway.forgotten):
                self.ledger.take(gateway, name, said, now)


def _has_room_for(gateway: Gateway, monitor: str) -> bool:
    return monitor in gateway.monitors or len(gateway.monitors) < MOST_MONITORS
