"""Counts, durations and times, as people write and read them."""

import re
from datetime import UTC, datetime

from edged.errors import InputError

_DAY = 86400.0
_SECONDS_IN = {
    "ms": 0.001,
    "s": 1.0,
    "m": 60.0,
    "min": 60.0,
    "h": 3600.0,
    "d": _DAY,
    "w": 7 * _DAY,
    "y": 365 * _DAY,
}
_PART = r"(\d{1,12}(?:\.\d+)?)\s*(ms|min|[smhdwy])\s*"
_WORDS = (("year", 365 * _DAY), ("day", _DAY), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def parse_duration(text: str) -> float:
    """Return the seconds in `30d`, `1h30m` or `250ms`. A bare number is seconds."""
    spelled = text.strip()
    if spelled.replace(".", "", 1).isdecimal():
        spelled += "s"
    if not re.fullmatch(f"(?:{_PART})+", spelled):
        raise InputError(f"{text!r} is not a duration; write it like 250ms, 10s, 5min, 12h or 30d")
    seconds = sum(float(count) * _SECONDS_IN[unit] for count, unit in re.findall(_PART, spelled))
    if seconds < 0.001:
        raise InputError(f"the duration {text!r} is too short; give at least 1ms")
    return seconds


def describe_duration(seconds: float) -> str:
    """Return a duration in round words, such as `17 minutes` or `2.5 days`."""
    word, size = next(
        (unit for unit in _WORDS if seconds >= 2 * unit[1] or seconds == unit[1]), _WORDS[-1]
    )
    count = seconds / size
    number = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    return f"{number} {word}{'' if number == '1' else 's'}"


def format_time(seconds: float) -> str:
    """Return Unix seconds as RFC 3339 in UTC, with a fraction only where there is one."""
    moment = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
    if not moment.microsecond:
        return moment.isoformat() + "Z"
    precision = "microseconds" if moment.microsecond % 1000 else "milliseconds"
    return moment.isoformat(timespec=precision) + "Z"


def parse_time(text: str) -> float:
    """Undo `format_time`."""
    return datetime.fromisoformat(text).timestamp()
