"""Dates in the names of files, which tell the parts of one sensor's history apart."""

import re
from datetime import UTC, datetime

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_YEAR_FIRST = rf"({_YEAR})[-_./]?({_MONTH})[-_./]?({_DAY})"
_DATE = re.compile(
    rf"[-_. ]*(?<!\d)(?:{_YEAR_FIRST}(?:[-_ T]?\d\d(?:[-_.:]?\d\d){{1,2}}Z?)?"
    rf"|{_YEAR}[-_./]{_MONTH}|{_DAY}[-_.]{_DAY}[-_.]{_YEAR})(?!\d)"
)
# As Spark and its kin write a table: `sensor=flow/date=2026-03-19/part-0`.
_PARTITION = re.compile(r"(?<![^/])(?:(?:year|month|day|hour)=\d+|\w+=|part-\d[^/]*$)")


def undated(label: str) -> str:
    """Return `hall/2026-03-19` and `hall_20260319` as `hall`. It may be empty."""
    parts = _DATE.sub("", _PARTITION.sub("", label)).split("/")
    return "/".join(filter(None, (part.strip("-_. ") for part in parts)))


def day_in(label: str) -> float | None:
    """Return the start of the day that a label names year first, in seconds since 1970."""
    for found in _DATE.finditer(label):
        try:
            return (
                datetime.strptime("".join(found.groups("")), "%Y%m%d")
                .replace(tzinfo=UTC)
                .timestamp()
            )
        except ValueError:
            continue
    return None
