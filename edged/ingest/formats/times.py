"""Timestamps in payloads."""

from datetime import datetime, tzinfo

from edged.ingest.formats.values import spelled

# Seconds reach 1e11 in the year 5138, and milliseconds passed it in 1973.
_UNITS = ((1e11, 1), (1e14, 10**3), (1e17, 10**6), (1e20, 10**9))


def read_time(stamp: object, zone: tzinfo) -> float | None:
    """Return Unix seconds from ISO 8601, or from an epoch whose unit is told by its size."""
    if isinstance(stamp, str):
        if stamp[4:5] == "-" or stamp[8:9] == "T":
            return _read_iso(stamp, zone)
        stamp = spelled(stamp) if stamp[:1].isdigit() else None
    if type(stamp) is float or type(stamp) is int:
        for below, per_second in _UNITS:
            if abs(stamp) < below:
                return stamp / per_second
    return None


def _read_iso(text: str, zone: tzinfo) -> float | None:
    try:
        moment = datetime.fromisoformat(text.upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        return None
