"""The gateways' incidents in our journal: each once, however often and in whatever order it comes.

`incident` tells the story. A link or a broker can still lose a part of it, so each monitor's
retained list of what is open has the last word.
"""

from collections.abc import Callable, Iterable, Sequence

from edged.messages import Message, Payload, encode
from edged.service.fleet.gateway import Gateway
from edged.service.fleet.payloads import MOST_NAMES, Incident, Listing, Reply
from edged.service.fleet.shares import Shares
from edged.service.journal.journal import Journal
from edged.service.journal.records import Record, as_message, gateway_of
from edged.units import format_time, parse_time

MOST_OPEN = 200
"""Of one gateway. Its lists still tell how many there are."""

_PRESUMED = "replaced"
_NEWS = ("step", "time", "text", "priority")


class Ledger:
    def __init__(
        self,
        journal: Journal,
        say: Callable[[Iterable[Message]], None],
        shares: Shares,
        refuse: Callable[[Gateway, str, str, float], None],
    ) -> None:
        self._shares, self._refuse = shares, refuse
        self._journal, self._say = journal, say
        self._open: dict[str, list[Record]] = {}
        self._indexed = -1

    def open_at(self, gateway: str) -> Sequence[Record]:
        if self._indexed != self._journal.last:
            self._open, self._indexed = {}, self._journal.last
            for record in self._journal.still_open():
                self._open.setdefault(gateway_of(record["monitor"]), []).append(record)
        return self._open.get(gateway, ())

    def take(
        self, gateway: Gateway, monitor: str, incident: Incident, now: float, listed: bool = False
    ) -> bool:
        """Take a message, or an entry of a list. Return False if its gateway's share is used up."""
        said, source = incident.payload(gateway.name, monitor), f"{gateway.name}/{monitor}"
        record = self._journal.records.get(said["id"])
        if gateway.is_first_release and record and "acknowledged" in record:  # here, that is
            said["acknowledged"] = record["acknowledged"]
        if (news := self._news(said, record, listed=listed)) is None:
            return True
        opens = record is None and news["state"] != "cleared"
        if opens and len(self.open_at(gateway.name)) >= MOST_OPEN:
            self._refuse(gateway, "fleet_full", said["id"], now)
            return True
        return self._write(Message(source, "incident", news), now)

    def take_reply(self, gateway: Gateway, monitor: str, reply: Reply, now: float) -> None:
        """It tells who did what to an incident."""
        said, journal, source = reply.model_dump(), self._journal, f"{gateway.name}/{monitor}"
        keys = [key for one in reply.incidents if (key := f"{source}/{one}") in journal.known]
        told = [one for key in keys for one in journal.records.get(key, {}).get("commands", ())]
        if reply.ok and reply.time and keys and not any(x.items() <= said.items() for x in told):
            self._write(Message(source, "reply", said | {"incidents": keys}), now)

    def settle(self, gateway: Gateway, name: str, now: float, wall: float) -> bool:
        """Make the journal agree with what a monitor says is open. Say whether it does now."""
        source, monitor = f"{gateway.name}/{name}", gateway.monitors.get(name)
        if gateway.is_rid_of(name):
            self.lose_track(self._open_in(source), format_time(round(wall)), "its monitor is gone")
            return True
        if monitor is None or (listing := gateway.listing_of(monitor)) is None:
            return True
        alarm = monitor.alarm if gateway.has_only_alarm(monitor) else None
        if alarm and not listing.open and f"{source}/{alarm.id}" in self._journal.records:
            self.take(gateway, name, alarm, now)
        listed = {f"{source}/{one.id}" for one in listing.open}
        came_last = bool(alarm) or monitor.listing_came_last
        unlisted = [one for one in self._open_in(source) if one["id"] not in listed]
        ended = [x for x in unlisted if listing.is_whole and _is_later(listing, x, came_last)]
        self.lose_track(ended, listing.time, "it has ended, but the news of how did not arrive")
        still_open = (one for one in listing.open if one.state != "cleared")
        return all(self.take(gateway, name, one, now, listed=True) for one in still_open)

    def lose_track(self, records: Sequence[Record], time: str, why: str) -> None:
        for one in records:
            text = f"{one['monitor'].replace('/', ' ')}: {why}"
            end = {"state": "cleared", "time": time, "reason": _PRESUMED, "text": text}
            self._say([Message(one["monitor"], "incident", as_message(one) | end)])

    def _open_in(self, source: str) -> list[Record]:
        return [one for one in self.open_at(gateway_of(source)) if one["monitor"] == source]

    def _write(self, message: Message, now: float) -> bool:
        if may := self._shares.may_write(gateway := gateway_of(message.monitor), now):
            self._shares.note_written(gateway, len(encode(message.payload)), now)
            self._say([message])
        return may

    def _news(self, said: Payload, record: Record | None, *, listed: bool) -> Payload | None:
        """Return what the journal lacks of it."""
        if record is None:
            return said if listed or said["id"] not in self._journal.known else None
        if record["cleared"]:
            is_end = said["state"] == "cleared" and said.get("reason") != _PRESUMED
            if record["reason"] != _PRESUMED or not (listed or is_end):
                return None
        elif said["state"] != "cleared" and not _adds_to(record, said):
            return None
        known = {one["name"] for one in record["streams"]}
        streams = [
            one for one in said["streams"] if one["name"] in known or len(known) < MOST_NAMES
        ]
        said = said | {"raised": record["raised"], "streams": streams or record["streams"]}
        if listed and said["step"] <= record["step"]:
            said.pop("worse", None)
        return said


def _is_later(listing: Listing, record: Record, came_last: bool) -> bool:
    """Any one sign can mislead: a list overtakes, a clock is set back, or steps begin again."""
    by_time = parse_time(listing.time) >= parse_time(record["raised"])
    return sum((came_last, by_time, listing.step > record["step"])) > 1


def _adds_to(record: Record, said: Payload) -> bool:
    if said["step"] < record["step"]:
        return False
    return (
        any(said[key] != record[key] for key in _NEWS)
        or ("acknowledged" in said) != ("acknowledged" in record)
        or (
            not {one["name"] for one in said["streams"]} <= set(record["named"])
            and len(record["streams"]) < MOST_NAMES
        )
    )
