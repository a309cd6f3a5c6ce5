"""One date and time, in any of its usual spellings."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calib.history.options import DATE_ORDERS
from calib.history.text import Codes
from edged.kernels.arrays import Floats

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january januar janvier jänner enero gennaio januari janeiro",
            "february februar février febrero febbraio februari fevereiro",
            "march märz mrz mars marzo maart mrt março",
            "april avril abril aprile",
            "may mai mayo maggio mei maio",
            "june juni juin junio giugno junho",
            "july juli juillet julio luglio julho",
            "august août agosto augustus",
            "september septembre septiembre settembre setembro",
            "october oktober octobre octubre ottobre outubro",
            "november novembre noviembre novembro",
            "december dezember décembre diciembre dicembre dezembro",
        ),
        start=1,
    )
    for whole in names.split()
    for name in (whole, whole[:3], whole[:4], whole[:5])
    if name != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so"
    r"|st|nd|rd|th|at|of|de|um|[年月日년월일]"
)
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("west", "cet", "mez"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
    "msk": 3,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_AFTER_CLOCK = r"(?:[.,:](?P<fraction>\d+))?)? ?(?P<half>[ap]\.? ?m\b\.?)?(?P<rest>.*)"
_DATE = r"(?P<date>\d{1,4}[-/.](?:\d{1,2}|[a-z]{3})[-/.]\d{1,4})"
_CLOCKS = tuple(
    re.compile(pattern + _AFTER_CLOCK)
    for pattern in (
        r"(?:(?P<date>.*?)(?:[ _,:@-]+|(?<=\d)t|(?<=日)))??"
        r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)",
        r"(?P<date>(?:19|20)\d{6})[ t_-]?(?P<hour>\d\d)(?P<minute>\d\d)?(?:(?P<second>\d\d)",
        _DATE + r"[ t_,-]+(?P<hour>\d\d?)(?:[-.h_]?(?P<minute>\d\d))?(?:[-.m_]?(?P<second>\d\d)",
    )
)
_OFFSET = re.compile(
    r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: ?[(\[].*[)\]]| [a-z]+)?"
)
_ZONE_WORD = re.compile(r"\b(z|utc|mes?z|msk|[a-z]{1,3}t)\b")


class Stamp(NamedTuple):
    days: tuple[int | None, ...] | None
    """Days since 1970 by each of DATE_ORDERS, or None where that gives no date."""
    day_first: bool
    """Whether this is a spelling that only those who put the day first use."""
    seconds: float | None
    """Since midnight."""
    offset: float | None
    """Seconds ahead of UTC."""
    zone_name: str = ""
    """An abbreviation such as CET. If it is unknown or ambiguous, there is no offset."""


@dataclass
class Times:
    """A column of times whose date order and zone are still to be settled."""

    place: str
    seconds: Floats
    """For each row, what is not in its stamp. NaN if the row has no readable time."""
    stamps: Sequence[Stamp] = (Stamp(None, False, None, 0.0),)
    codes: Codes = field(default_factory=lambda: np.zeros(1, np.uint32))
    """Each row's index in `stamps`, or one index for all rows."""
    examples: Sequence[str] = ("",)
    """How each stamp was written."""


def read_stamp(text: str) -> Stamp | None:
    """Return the parts of a date, a time of day, or both. A bare number is none of these."""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().strip(" \t\"'[]#").split())
    if len(text) > 80 or text.replace(".", "", 1).isdecimal():
        return None
    clock = next(filter(None, (pattern.fullmatch(text) for pattern in _CLOCKS)), None)
    if clock is None:
        day = _read_date(text)
        return Stamp(*day, None, None) if day else None
    seconds = _seconds_of_day(clock)
    offset, zone_name, rest = _split_zone(clock["rest"].strip())
    written = f"{clock['date'] or ''} {rest}".strip()
    day = _read_date(written) if written else None
    if seconds is None or (written and day is None):
        return None
    days, day_first = day or (None, False)
    return Stamp(days, day_first, seconds, offset, zone_name)


def offset_in_name(name: str) -> float | None:
    """Return the offset that a column's name states, as in `Time (UTC+01:00)`."""
    stated = re.search(r"(?<![a-z])(utc|gmt)( ?[-+]\d[\d:]*)?(?![a-z])", name.lower())
    return _split_zone(stated[0])[0] if stated else None


def _seconds_of_day(clock: re.Match[str]) -> float | None:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * clock["half"].startswith("p")
    seconds = 3600 * hour + 60 * minute + second + float(f"0.{clock['fraction'] or 0}")
    return seconds if minute < 60 and second <= 60 and seconds <= 86400 else None


@lru_cache(maxsize=1024)
def _split_zone(text: str) -> tuple[float | None, str, str]:
    """Return the offset, the zone's abbreviation, and the text that is left."""
    if stated := _OFFSET.match(text):
        seconds = 3600 * int(stated["hours"]) + 60 * int(stated["minutes"] or 0)
        # `[Europe/Berlin` has lost its bracket by now.
        rest = text[stated.end() :].partition("[")[0]
        if seconds <= 14 * 3600:
            return seconds if stated["sign"] == "+" else -seconds, "", rest
    word = _ZONE_WORD.match(text)
    if word is None or word[0] in _MONTHS or _FILLER.fullmatch(word[0]):
        return None, "", text
    hours = _ZONE_HOURS.get(word[0])
    return None if hours is None else 3600 * hours, word[0].upper(), text[word.end() :]


@lru_cache(maxsize=4096)
def _read_date(text: str) -> tuple[tuple[int | None, ...], bool] | None:
    if re.search(r"[^\w ,./'-]", text):
        return None
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        first, last, month = *numbers, str(_MONTHS[words[0]])
        usual, year_first = _day(last, month, first), _day(first, month, last)
        days = [usual, usual, year_first]
        day_first = True
    elif not words and len(numbers) == 3 and not re.search(r"\d,\d", text):
        first, middle, last = numbers
        days = [_day(last, middle, first), _day(last, first, middle), _day(first, middle, last)]
        day_first = "." in text
    else:
        return None
    if len(first) == 4:
        days = [days[-1]] * len(DATE_ORDERS)
    elif words and len(last) == 4:
        days = [days[0]] * len(DATE_ORDERS)
    return (tuple(days), day_first) if any(day is not None for day in days) else None


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return found.toordinal() - _EPOCH_DAY if 1900 <= found.year < 2200 else None
