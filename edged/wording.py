"""The sentences in messages, for a person with a phone. They are made from the payloads' fields."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import Any

from edged.incidents.commands import Command, Outcome
from edged.incidents.events import Reason
from edged.text import list_names, printable
from edged.units import parse_time

Stream = dict[str, Any]

_IN_FULL, _NAMES = 2, 3
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ENDINGS: dict[Reason, str] = {
    "recovered": "back to normal",
    "adopted": "a lasting change is now taken as normal",
    "silent": "cleared for lack of readings, and the fault may go on",
    "accept": "change accepted as normal",
    "false": "marked as a false alarm",
    "reset": "cleared by reset",
    "pause": "cleared by pause",
    "shelve": "shelved, and the fault may go on",
    "replaced": "cleared as the monitor was replaced, removed or lost its state",
}
_DONE = {
    "ack": "Acknowledged",
    "shelve": "Shelved",
    "unshelve": "Watching again",
    "false": "Marked as a false alarm",
    "accept": "Accepted as normal",
    "pause": "Paused",
    "resume": "Watching again",
    "reset": "Reset",
}


def fault(streams: Sequence[Stream], count: int, zone: tzinfo | None) -> str:
    """Return such as `T3 is 33.7 °C, expected about 25, since 4 Apr 12:00`."""
    parts = [
        f"{printable(one['name'])} {change(one)}"
        for one in streams[: _IN_FULL if count <= _IN_FULL else 1]
    ]
    parts[0] += f", since {moment(parse_time(streams[0]['since']), zone)}"
    if count > len(parts):
        others = [one["name"] for one in streams[1:]]
        pair = " and ".join(map(printable, others[:2]))
        names = pair if count == 3 else list_names(others, _IN_FULL, count - 1)
        parts.append(f"{names} have changed too")
    return "; ".join(parts)


def ending(streams: Sequence[Stream], count: int, reason: Reason) -> str:
    its = [one for one in streams if one.get("reason", reason) == reason]
    if reason == "adopted" and its:
        rest = f"; the same for {len(its) - 1:,} more" if len(its) > 1 else ""
        return f"{_ENDINGS[reason]}: {_still(its[0])}{rest}"
    if reason == "recovered" and count == 1 and streams[0].get("value") is not None:
        return f"{printable(streams[0]['name'])} is back to normal, at {_reading(streams[0], None)}"
    named = its or streams
    names = list_names([one["name"] for one in named], _NAMES, count - len(streams) + len(named))
    return f"{_ENDINGS[reason]} ({names})"


def done(command: Command, outcome: Outcome, zone: tzinfo | None) -> str:
    """Return what a command has done."""
    streams = outcome.streams
    if streams is not None:
        streams = [name for name in streams if name not in outcome.beyond_limit]
    what = "the whole monitor" if streams is None else list_names(streams, _NAMES)
    text = f"{_DONE[command.word]}: {what}"
    if math.isfinite(outcome.until):
        text += f", until {moment(outcome.until, zone)}"
    elif command.word == "pause":
        text += ", until resume"
    if outcome.still_paused:
        text += ", once the whole monitor's pause has ended"
    if outcome.beyond_limit:
        text += f". Still beyond a fixed limit: {list_names(outcome.beyond_limit, _NAMES)}"
    return text + "."


def done_afterwards(command: Command) -> str:
    return f"{_DONE[command.word]}: incident {command.incident}, which has cleared."


def moment(time: float, zone: tzinfo | None) -> str:
    """With no zone, it is this machine's. strftime would name the month in its language."""
    local = datetime.fromtimestamp(time, zone).astimezone(zone)
    text = f"{local.day} {_MONTHS[local.month - 1]} {local:%H:%M}"
    return f"{text} UTC" if local.tzname() == "UTC" else text


def change(stream: Stream) -> str:
    """Return what follows a stream's name, such as `is 33.7 °C, expected about 25`."""
    kind, value, expected = stream["change"], stream.get("value"), stream.get("expected")
    if value is None:
        return f"is {kind}"
    if "limit" in stream:
        side, limit = "above" if kind == "high" else "below", stream["limit"]
        beyond, now = f"{side} its limit of {limit:.10g}", _reading(stream, value - limit)
        is_still = value > limit if kind == "high" else value < limit
        return f"is {now}, {beyond}" if is_still else f"was {beyond}, now at {now}"
    if kind in ("noisier", "quieter"):
        return f"is {kind} than usual, now at {_reading(stream, None)}"
    if expected is None:
        return f"is {kind} at {_reading(stream, None)}"
    off = value - expected
    about = f"expected about {_number(expected, 2 * off)}"
    if kind == "stuck":
        return f"is stuck at {_reading(stream, None)}, {about}"
    if off and (off > 0) == (kind == "up"):
        return f"is {_reading(stream, off)}, {about}"
    return f"is {kind} on average, now at {_reading(stream, off)}, {about}"


def _still(stream: Stream) -> str:
    name, value, expected = printable(stream["name"]), stream.get("value"), stream.get("expected")
    if stream["change"] in ("noisier", "quieter"):
        return f"{name} is still {stream['change']} than before"
    if value is None or expected is None:
        return f"{name} is still {stream['change']}"
    off, stuck = value - expected, "stuck at " * (stream["change"] == "stuck")
    by = _with_unit(_number(abs(off), off), stream)
    side = "above" if off > 0 else "below"
    return f"{name} is {stuck}{_reading(stream, off)}, still {by} {side} where it was"


def _reading(stream: Stream, off: float | None) -> str:
    return _with_unit(_number(stream["value"], off), stream)


def _with_unit(number: str, stream: Stream) -> str:
    unit = printable(stream.get("unit", ""))
    return f"{number}{' ' * (bool(unit) and not unit.startswith('/'))}{unit}"


def _number(value: float, off: float | None) -> str:
    """Show two digits of a difference of `off`, and two to nine of the value itself."""
    if not 1e-6 < abs(value) < 1e9:
        return f"{value:.4g}"
    size = math.floor(math.log10(abs(value)))
    decimals = 1 - math.floor(math.log10(abs(off))) if off and math.isfinite(off) else 3 - size
    text = f"{value:.{max(min(decimals, 8 - size), 1 - size, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
