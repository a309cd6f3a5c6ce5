"""The journal's entries, and each incident's record: what all its entries say, taken together."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from edged.incidents.events import PRIORITIES
from edged.messages import MOST_STREAMS, Message, Payload
from edged.units import parse_time
from edged.wording import change

Record = dict[str, Any]

_MOST_COMMANDS = 50
_OF_A_MESSAGE = ("id", "step", "time", "g", "h", "priority", "raised", "count", "streams", "text")


class Entry(NamedTuple):
    """One message on `incident`, `alarm`, `incidents` or `reply`."""

    number: int
    topic: str
    payload: bytes


class Cursor(NamedTuple):
    """How far a reader other than the broker has come, and what it has made of that."""

    number: int
    state: bytes


def gateway_of(monitor: str) -> str:
    """Another gateway's monitor is such as `gw1/plant`, which also begins its incidents' ids."""
    return monitor.rpartition("/")[0]


def was_told(record: Record, command: str) -> bool:
    return any(one["command"] == command for one in record["commands"])


def is_at_limits(incident: Payload) -> bool:
    """Fixed limits are outside the budget."""
    return all(one["change"] in ("high", "low") for one in incident["streams"])


def urgency(record: Record) -> tuple[bool, int]:
    """The most pressing sorts first."""
    return "acknowledged" in record, -PRIORITIES.index(record["priority"])


def as_message(record: Record) -> Payload:
    """Return an open incident as an update would tell it."""
    keys = (*_OF_A_MESSAGE, "acknowledged")
    return {key: record[key] for key in keys if key in record} | {"state": "updated"}


def concerned(message: Message) -> Iterator[str]:
    """Yield the ids of the incidents whose record this message adds to."""
    if message.kind == "incident":
        yield message.payload["id"]
    elif message.kind == "reply":
        yield from message.payload["incidents"]


def check(message: Message) -> None:
    """Try an incident that is not of our making as its readers will, and raise as they would."""
    record = with_message(None, message) or {}
    PRIORITIES.index(record["priority"])
    parse_time(record["raised"])
    record["id"].encode()
    if not record["streams"]:
        raise ValueError("an incident has streams")
    for stream in record["streams"]:
        parse_time(stream["since"])
        (stream["name"] + change(stream)).encode()


def with_message(record: Record | None, message: Message) -> Record | None:
    """Return a new record, since other threads may be reading the old one."""
    said = message.payload
    if message.kind == "reply":
        command = {key: said.get(key) for key in ("command", "by", "note", "time")}
        return record and record | {"commands": [*record["commands"], command][-_MOST_COMMANDS:]}
    before = record or {"streams": [], "text": said["text"], "commands": [], "count": 0}
    cleared = said["state"] == "cleared"
    # A stream is remembered as it was in its fault, not as it was once back.
    known, told = ({one["name"]: one for one in part["streams"]} for part in (before, said))
    streams = sorted(
        (told | known if cleared else known | told).values(), key=lambda one: -one["w"]
    )
    return {
        "id": said["id"],
        "monitor": message.monitor,
        "state": said["state"],
        "priority": said["priority"],
        "raised": said["raised"],
        "cleared": said["time"] if cleared else None,
        "reason": said.get("reason"),
        "text": before["text"] if cleared else said["text"],
        "ending": said["text"] if cleared else None,
        "count": max(before["count"], said["count"], len(streams)),
        "streams": streams[:MOST_STREAMS],
        "named": [] if cleared else list(told),
        "commands": before["commands"],
        **{key: said[key] for key in ("step", "time", "g", "h", "acknowledged") if key in said},
    }
