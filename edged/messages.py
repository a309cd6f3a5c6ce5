"""The messages of a monitor: their topics, delivery and payloads."""

import hashlib
import json
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from edged.detect.events import AlarmState, Change, Result
from edged.units import format_time

MOST_STREAMS = 1000
"""The longest list of streams in a message. `count` says how many there are in all."""

Reason = Literal["recovered", "silent", "pause", "reset", "accept", "replaced"]

_ENDINGS: dict[Reason, str] = {
    "recovered": "back to normal",
    "silent": "alarm cleared for lack of readings, and the fault may go on",
    "pause": "alarm cleared by pause",
    "reset": "alarm cleared by reset",
    "accept": "change accepted as normal",
    "replaced": "alarm cleared, as the monitor was replaced or removed",
}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_NAMES_IN_TEXT = 3
_LONGEST_NAME_IN_TEXT = 48
_dumps = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


class Message(NamedTuple):
    topic: str
    """Under `edged/<name>/`, such as `plant/stat`."""
    payload: dict[str, Any]
    qos: int
    retain: bool


def encode(payload: dict[str, Any]) -> bytes:
    """Return strict JSON, in ASCII."""
    return _dumps(payload).encode()


def stat(monitor: str, result: Result, time: float, *, paused: bool) -> Message:
    payload = {
        "step": result.step,
        "time": format_time(time),
        "g": _number(result.g),
        "h": _number(result.h),
        "active": result.active,
        "alarm": result.alarm,
    }
    if paused:
        payload["paused"] = True
    return Message(f"{monitor}/stat", payload, 0, False)


def alarm_id(fingerprint: str, step: int, time: float, strongest: str) -> str:
    """Name an alarm by how it was raised, so that a replay or a restart names it alike."""
    return hashlib.sha256(_dumps([fingerprint, step, time, strongest]).encode()).hexdigest()[:16]


def changed(name: str, w: float, change: Change, since: float) -> dict[str, Any]:
    """Return one entry of an alarm's `streams`."""
    return {"name": name, "w": round(_number(w), 3), "change": change, "since": format_time(since)}


def alarm(
    monitor: str,
    identity: str,
    state: AlarmState,
    result: Result,
    time: float,
    streams: list[dict[str, Any]],
    count: int,
) -> Message:
    payload = {
        "id": identity,
        "state": state,
        "step": result.step,
        "time": format_time(time),
        "g": _number(result.g),
        "h": _number(result.h),
        "text": f"{monitor}: {_describe_change(streams, count)}",
        "count": count,
        "streams": streams,
    }
    if state == "cleared":
        return cleared(monitor, payload, time, "recovered")
    return Message(f"{monitor}/alarm", payload, 1, True)


def cleared(monitor: str, last: dict[str, Any], time: float, reason: Reason) -> Message:
    """Return the message that clears the alarm whose latest payload is `last`."""
    names = [one["name"] for one in last["streams"]]
    text = f"{monitor}: {_ENDINGS[reason]} ({list_names(names, _NAMES_IN_TEXT, last['count'])})"
    ending = {"state": "cleared", "time": format_time(time), "text": text, "reason": reason}
    return Message(f"{monitor}/alarm", last | ending, 1, True)


def silent(monitor: str, time: float, names: list[str], count: int) -> Message:
    payload = {"time": format_time(time), "count": count, "streams": names}
    return Message(f"{monitor}/silent", payload, 1, True)


def printable(name: str, longest: int = _LONGEST_NAME_IN_TEXT) -> str:
    """Return a name that is safe in one line of text. A long one keeps its end."""
    short = name if len(name) <= longest else "…" + name[1 - longest :]
    return "".join(letter if letter.isprintable() else "?" for letter in short)


def list_names(
    names: Sequence[str],
    most: int = 8,
    count: int | None = None,
    longest: int = _LONGEST_NAME_IN_TEXT,
) -> str:
    """Return the first few names as one line of text. `count` is how many there are in all."""
    rest = (count or len(names)) - most
    listed = ", ".join(printable(name, longest) for name in names[:most]) or "none"
    return f"{listed} and {rest:,} more" if rest > 0 else listed


def _describe_change(streams: list[dict[str, Any]], count: int) -> str:
    named = streams[: _NAMES_IN_TEXT if count <= _NAMES_IN_TEXT else _NAMES_IN_TEXT - 1]
    parts = [f"{printable(one['name'])} is {one['change']}" for one in named]
    if count > len(named):
        parts.append(f"{count - len(named):,} more have changed")
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    since = datetime.fromisoformat(streams[0]["since"])
    # strftime would name the month in the language of the gateway's locale.
    return f"{listed} since {since.day} {_MONTHS[since.month - 1]} {since:%H:%M} UTC"


def _number(value: float) -> float:
    """Return a plain float that JSON can spell."""
    return float(value) if math.isfinite(value) else math.copysign(1e308, value)
