"""The gateways' incidents in our journal: each once, however often and in whatever order it comes.

`incident` tells the story. A link or a broker can still lose a part of it, so each monitor's
retained list of what is open has the last word.
"""

from collections.abc import Callable, Iterable, Sequence

from edged.messages import Message, Payload
from edged.service.fleet.payloads import MOST_NAMES, Listing, Reply
from edged.service.journal.journal import Journal
from edged.service.journal.records import Record, as_message, gateway_of
from edged.units import parse_time

MOST_OPEN = 200
"""Of one gateway. Its lists still tell how many there are."""

_PRESUMED = "replaced"
_NEWS = ("step", "time", "text", "priority")


class Ledger:
    def __init__(self, journal: Journal, say: Callable[[Iterable[Message]], None]) -> None:
        self._journal, self._say = journal, say
        self._open: dict[str, list[Record]] = {}
        self._indexed = -1

    def open_at(self, gateway: str) -> Sequence[Record]:
        if self._indexed != self._journal.last:
            self._open, self._indexed = {}, self._journal.last
            for record in self._journal.records.values():
                if not record["cleared"]:
                    self._open.setdefault(gateway_of(record["monitor"]), []).append(record)
        return self._open.get(gateway, ())

    def news(self, monitor: str, said: Payload, *, listed: bool = False) -> Message | None:
        """Return what the journal lacks of a message, or of an entry in a list."""
        record = self._journal.records.get(said["id"])
        if record is None:
            is_news = listed or said["id"] not in self._journal.known
            return Message(monitor, "incident", said) if is_news else None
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
        return Message(monitor, "incident", said)

    def has_room_for(self, message: Message) -> bool:
        said = message.payload
        opens = said["state"] != "cleared" and said["id"] not in self._journal.records
        return not opens or len(self.open_at(gateway_of(message.monitor))) < MOST_OPEN

    def news_of_reply(self, monitor: str, reply: Reply) -> Message | None:
        """It tells who did what to an incident."""
        said, journal = reply.model_dump(), self._journal
        keys = [f"{monitor}/{one}" for one in reply.incidents]
        told = [one for key in keys for one in journal.records.get(key, {}).get("commands", ())]
        keys = [key for key in keys if key in journal.known]
        if not (reply.ok and reply.time and keys) or any(x.items() <= said.items() for x in told):
            return None
        return Message(monitor, "reply", said | {"incidents": keys})

    def end_unlisted(self, monitor: str, listing: Listing, *, came_last: bool) -> None:
        """End what a later list lacks. Two of its arrival, its time and its step must say so.

        Each alone can mislead: a list overtakes, a clock is set back, steps begin again.
        """
        listed, made = {f"{monitor}/{one.id}" for one in listing.open}, parse_time(listing.time)
        self.lose_track(
            [
                one
                for one in self.open_at(gateway_of(monitor))
                if one["monitor"] == monitor and one["id"] not in listed and listing.is_whole
                if came_last + (made >= parse_time(one["raised"])) + (listing.step > one["step"])
                > 1
            ],
            listing.time,
            "it has ended, but the message that said how did not arrive",
        )

    def lose_track(self, records: Sequence[Record], time: str, why: str) -> None:
        for one in records:
            text = f"{one['monitor'].replace('/', ' ')}: {why}"
            end = {"state": "cleared", "time": time, "reason": _PRESUMED, "text": text}
            self._say([Message(one["monitor"], "incident", as_message(one) | end)])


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
