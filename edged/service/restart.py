"""What a restart or a reload carries over, and how the journal stays the truth when some is lost.

A checkpoint holds the evidence behind the open incidents. What the journal has open without such
evidence is cleared as `replaced`. Only if the journal itself has lost entries, as on a disk that
had failed, does the broker know better, by the messages that it has retained.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

from edged.messages import Message, Payload, Speaker, encode
from edged.service.fleet_settings import FLEET
from edged.service.journal.journal import Journal
from edged.service.journal.records import Record, as_message, check, gateway_of
from edged.service.log import log
from edged.service.monitors import Monitors, no_silence
from edged.service.mqtt.shortening import stands_for
from edged.service.publisher import Publisher
from edged.service.setup import Origin
from edged.units import parse_time

_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError)


class Continuity:
    def __init__(
        self, name: str, monitors: Monitors, journal: Journal, publisher: Publisher
    ) -> None:
        self._name, self._monitors = name, monitors
        self._journal, self._publisher = journal, publisher
        self._has_fleet = False

    def snapshot(self) -> dict[str, Any]:
        running = self._monitors.running
        return {
            "monitors": self._monitors.snapshot(),
            "origins": {name: list(one) for name, one in self._monitors.origins.items()},
            "decoders": {name: one.decoder.snapshot() for name, one in running.items()},
            "journal": self._journal.snapshot(),
            "standing": sorted(self._publisher.standing),
        } | ({"owed": owed} if (owed := self._publisher.owed()) else {})

    def recall_origins(self, saved: dict[str, Any]) -> None:
        """Call it before the monitors are equipped."""
        with suppress(*_MALFORMED):
            for name, (period_s, timezone) in saved["origins"].items():
                self._monitors.origins[name] = Origin(float(period_s), ZoneInfo(timezone).key)

    def restore(self, saved: dict[str, Any], wall: float) -> None:
        monitors = self._monitors
        try:
            self._journal.restore(saved["journal"])
            self._publisher.standing.update(map(str, saved["standing"]))
            self._publisher.owe(map(int, saved.get("owed", ())))
            monitors.restore(saved["monitors"])
            removed = saved["monitors"].keys() - monitors.running.keys()
            self._publisher.say(no_silence(name, wall) for name in removed)
            for name in monitors.running.keys() & saved["decoders"].keys():
                monitors.running[name].decoder.restore(saved["decoders"][name])
        except _MALFORMED as error:
            log.warning("cannot use the checkpoint", cause=f"its contents are damaged ({error!r})")

    def settle(self, wall: float, *, has_fleet: bool) -> None:
        """Make the monitors and the journal agree on what is open. The fleet sees to its own."""
        self._has_fleet = has_fleet
        for name in dict.fromkeys([*self._monitors.running, *self.recorded()]):
            if not (has_fleet and name == FLEET):
                self._settle(name, wall)
        for record in [] if has_fleet else self._journal.still_open():
            if gateway_of(record["monitor"]):
                self._publisher.say([self._replaced(record, wall)])

    def recorded(self) -> list[str]:
        """Name the monitors that the journal knows of."""
        return _monitors_in(self._journal.retained)

    def present(self, wall: float) -> list[Message]:
        """Return what the broker should have retained of the running monitors."""
        messages = []
        for name, one in self._monitors.running.items():
            listing = self._journal.retained.get(f"{name}/incidents")
            if alarm := self._journal.retained.get(f"{name}/alarm"):
                messages.append(Message(name, "alarm", alarm))
            messages.append(
                Message(name, "incidents", listing) if listing else one.watch.listing(wall)
            )
            messages.append(one.watch.silent())
        if self._has_fleet:
            listing = self._journal.retained.get(f"{FLEET}/incidents")
            messages.append(
                Message(FLEET, "incidents", listing or self._empty(FLEET, wall).payload)
            )
        return messages

    def is_strange(self, retained: Mapping[str, bytes]) -> bool:
        """Say whether the broker has anything open, or anything later, that the journal lacks."""
        for name in _monitors_in(retained):
            alarm, listing = (_read(retained, name, kind) for kind in ("alarm", "incidents"))
            with suppress(*_MALFORMED):
                still_open = [alarm] if alarm and alarm["state"] != "cleared" else []
                still_open += listing["open"] if listing else []
                if any(one["id"] not in self._journal.known for one in still_open):
                    return True
                if listing and self._is_behind(name, listing):
                    return True
        return False

    def learn_from_broker(self, retained: Mapping[str, bytes], wall: float) -> None:
        """End what the broker has open and the journal has lost, and drop what it has seen end."""
        for name in _monitors_in(retained):
            alarm, listing = (_read(retained, name, kind) for kind in ("alarm", "incidents"))
            with suppress(*_MALFORMED):  # anyone may have written there
                self._learn(name, alarm, listing, wall)

    def _learn(
        self, name: str, alarm: Payload | None, listing: Payload | None, wall: float
    ) -> None:
        journal, speaker = self._journal, self._speaker(name)
        theirs = {one["id"]: one for one in listing["open"]} if listing else {}
        behind = listing is not None and self._is_behind(name, listing)
        if behind:
            log.warning("the saved state is older than what was published", monitor=name)
            if name in self._monitors.running:
                self._monitors.running[name].watch.forget(wall)
            self._settle(name, wall)
            self._publisher.withhold(name)
        ends = [
            speaker.cleared("incident", one, round(wall, 3), "replaced")
            for identity, one in theirs.items()
            if behind or identity not in journal.known
        ]
        for end in ends:
            check(end)
        ours = journal.retained.get(f"{name}/alarm")
        lost = alarm is not None and (behind or ours is None)
        if alarm and lost and alarm["state"] != "cleared":
            ends.append(speaker.cleared("alarm", alarm, round(wall, 3), "replaced"))
        elif alarm and lost:
            journal.add(Message(name, "alarm", alarm))
            self._publisher.withhold(name)
        if ends or behind:
            self._publisher.say([*ends, self._listing(name, wall)])

    def _is_behind(self, name: str, theirs: Payload) -> bool:
        """Say whether the broker has a later list than the journal's last."""
        topic = f"{name}/incidents"
        ours = self._journal.retained.get(topic)
        if ours is None or stands_for(encode(theirs), encode(ours)):
            return False
        steps = theirs["step"] - ours["step"]
        then, now = (parse_time(one["time"]) for one in (ours, theirs))
        if steps > 0 and now > then:
            return True
        # Two commands may come within one step. If the broker has had ours, theirs came after.
        sent = all(one.topic != topic for one in self._journal.undelivered())
        return bool(sent and steps >= 0 and now >= then and _differ(ours, theirs))

    def _settle(self, name: str, wall: float) -> None:
        journal, running = self._journal, self._monitors.running.get(name)
        recorded = {record["id"]: record for record in journal.open_in(name)}
        if running and any(
            key in journal.known and key not in recorded for key in running.watch.open
        ):
            log.warning("the checkpoint is older than the journal", monitor=name)
            running.watch.forget(wall)
        ours, alarm = (running.watch.open, running.watch.alarm) if running else ({}, None)
        said = [self._replaced(one, wall) for key, one in recorded.items() if key not in ours]
        last = journal.retained.get(f"{name}/alarm")
        if last and last["state"] != "cleared" and not ours:
            said.append(self._speaker(name).cleared("alarm", last, round(wall, 3), "replaced"))
        elif alarm and (not last or _is_later(alarm, last)):
            said.append(Message(name, "alarm", alarm))
        # These come after the alarm, which the broker may already have, and so take as a receipt.
        unrecorded = (one for identity, one in ours.items() if identity not in recorded)
        said += [Message(name, "incident", one | {"state": "updated"}) for one in unrecorded]
        listing, listed = self._listing(name, wall), journal.retained.get(f"{name}/incidents")
        if said or _differ(listing.payload, listed or self._empty(name, wall).payload):
            self._publisher.say([*said, listing])

    def _replaced(self, record: Record, wall: float) -> Message:
        speaker = self._speaker(monitor := record["monitor"])
        end = speaker.cleared("incident", as_message(record), round(wall, 3), "replaced")
        return end._replace(monitor=monitor)

    def _listing(self, name: str, wall: float) -> Message:
        running = self._monitors.running.get(name)
        return running.watch.listing(wall) if running else self._empty(name, wall)

    def _empty(self, name: str, wall: float) -> Message:
        return self._speaker(name).incidents(0, round(wall, 3), (), None)

    def _speaker(self, name: str) -> Speaker:
        running = self._monitors.running.get(name)
        gateway, _, monitor = name.rpartition("/")
        return running.watch.speaker if running else Speaker(gateway or self._name, monitor)


def _monitors_in(retained: Mapping[str, object]) -> list[str]:
    return list(dict.fromkeys(topic.partition("/")[0] for topic in retained))


def _is_later(alarm: Payload, recorded: Payload) -> bool:
    """Release 0.1.0 may have run meanwhile, and it keeps no journal."""
    is_open = alarm["state"] != "cleared"
    return bool(alarm["id"] != recorded["id"] and (is_open or alarm["time"] > recorded["time"]))


def _differ(one: Payload, other: Payload) -> bool:
    return any(one.get(key) != other.get(key) for key in ("open", "shelved", "paused"))


def _read(retained: Mapping[str, bytes], name: str, kind: str) -> Payload | None:
    with suppress(*_MALFORMED):
        payload = dict(json.loads(retained[f"{name}/{kind}"]))
        encode(payload)  # refuses what we could not publish again
        return payload
    return None
