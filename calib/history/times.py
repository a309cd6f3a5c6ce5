"""A column of times as people write them, to Unix seconds."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from calib.history.date_order import date_order
from calib.history.notes import Notes, quoted
from calib.history.options import HistoryOptions
from calib.history.stamps import Stamp, Times, offset_in_name, read_stamp
from calib.history.text import Codes, coded
from calib.history.zones import find_clock_change, localize, offset_called, wall_text
from edged.errors import InputError
from edged.ingest.steps import EARLIEST, LATEST
from edged.kernels.arrays import Flags, Floats
from edged.units import counted

_DAY = 86400.0
FIRST_EPOCH, LAST_EPOCH = 7.9e8, 4.1e9  # 1995 to 2099
_FIRST_LIKELY, _LAST_LIKELY = 1.1e9, 3.2e9  # 2004 to 2071
_FIRST_SERIAL, _LAST_SERIAL, _SERIAL_OF_1970 = 32874, 73050, 25569  # 1990 to 2099
_MINUTES_AND_SECONDS = r"((?:^|\D)\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?([^\d:.,]|,\s|$)"
_ELAPSED_UNITS = {"ms": 0.001, "millis": 0.001, "us": 1e-6, "min": 60.0, "minutes": 60.0}
_ELAPSED_UNITS |= {"h": 3600.0, "hours": 3600.0, "d": _DAY, "days": _DAY}


def parse_moment(text: str, options: HistoryOptions, *, as_end: bool = False) -> float:
    """Return the Unix seconds of one time that a user typed."""
    words, place = pl.Series([text]), quoted(text)
    if read_stamp(text):
        times = from_words(place, "", words, np.zeros(1, np.uint32))
    else:
        times = from_numbers(place, "", numbers_in(words), Notes())
    if np.isnan(times.seconds[0]) or is_time_of_day(times):
        raise InputError(f"{place} is not a date and time; write it like 2026-03-09T14:20")
    return float(settle_exactly(to_end_of_day(times) if as_end else times, options)[0])


def to_end_of_day(times: Times) -> Times:
    """Move each date that has no time of day to its last moment, as the end of a range."""
    stamps = [
        stamp._replace(seconds=_DAY - 0.001) if stamp.days and stamp.seconds is None else stamp
        for stamp in times.stamps
    ]
    return replace(times, stamps=stamps)


def numbers_in(words: pl.Series) -> Floats:
    """Return the numbers in a column of times, whose marks can only be decimal or in thousands."""
    text = words.str.replace_all(r"[\s'\"]", "").str.replace(r"^(\d+),(\d+)$", "$1.$2")
    grouped = text.str.contains(r"^\d{1,3}([.,]\d{3}){2,}$")
    text = text.str.replace_all("[.,]", "").zip_with(grouped, text)
    return text.cast(pl.Float64, strict=False).to_numpy(writable=True)


def from_words(place: str, name: str, words: pl.Series, codes: Codes) -> Times:
    """Read times that are text. Row `i` has the text `words[codes[i]]`."""
    # With minutes and seconds taken out, a year has only 8,760 texts left to read one by one.
    parts = words.str.extract_groups(_MINUTES_AND_SECONDS).struct.unnest()
    minutes, seconds = (
        parts[group].str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).fill_null(0)
        for group in "23"
    )
    hours, hour_codes = coded(words.str.replace(_MINUTES_AND_SECONDS, "${1}:00${4}"))
    stamps = [read_stamp(text) for text in hours]
    unreadable = np.array([stamp is None for stamp in stamps])[hour_codes]
    within_hour = np.where(unreadable, np.nan, (60 * minutes + seconds).to_numpy())
    blank, stated = Stamp(None, False, None, None), offset_in_name(name)
    return Times(
        place,
        within_hour[codes],
        [_with_offset(stamp or blank, stated) for stamp in stamps],
        hour_codes[codes],
        words.gather(np.unique(hour_codes, return_index=True)[1]).to_list(),
    )


def kind_of_numbers(numbers: Floats) -> str | None:
    """Return what a column of numbers would be as times: compact, epoch, serial or elapsed."""
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return None
    sample = numbers[:: len(numbers) // 100 + 1]
    if all(
        number % 1 == 0 and 19700101 <= number < 1e14 and _is_compact(f"{number:.0f}")
        for number in sample
    ):
        return "compact"
    if np.mean(np.isfinite(_epoch_seconds(sample))) > 0.5:
        return "epoch"
    if numbers.min() >= _FIRST_SERIAL and numbers.max() < _LAST_SERIAL:
        return "serial"
    return "elapsed" if np.abs(numbers).max() < LAST_EPOCH else None


def from_numbers(place: str, name: str, numbers: Floats, notes: Notes) -> Times:
    """Read times that are numbers."""
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    kind = kind_of_numbers(numbers)
    if kind == "compact":
        digits = pl.Series(numbers).cast(pl.Int64, strict=False).cast(pl.String)
        written = digits.str.replace(r"^(\d{4})(\d\d)(\d\d)", "$1-$2-$3 ")
        return from_words(place, name, *coded(written))
    if kind == "serial":
        notes.add(place, "times were read as a spreadsheet's day numbers")
        seconds = (numbers - _SERIAL_OF_1970) * _DAY
        # Day numbers are saved rounded, which puts whole seconds a little out.
        whole = np.round(seconds)
        apart = len(np.unique(whole)) == len(np.unique(seconds))
        stamp = Stamp(None, False, None, offset_in_name(name))
        return Times(place, whole if apart else np.round(seconds, 3), [stamp])
    if kind == "elapsed":
        unit = next((w for w in re.findall(r"[a-z]+", name.lower()) if w in _ELAPSED_UNITS), "")
        notes.add(
            place,
            f"times have no date, and were read as {unit or 'seconds'} since 1970-01-01",
            kind="elapsed",
        )
        seconds = numbers * _ELAPSED_UNITS.get(unit, 1.0)
        return Times(place, np.where((seconds > EARLIEST) & (seconds < LATEST), seconds, np.nan))
    seconds = _epoch_seconds(numbers)
    known = seconds[np.isfinite(seconds)]
    if len(known) and not _FIRST_LIKELY <= (middle := np.median(known)) <= _LAST_LIKELY:
        notes.add(
            place,
            f"times were read as Unix time, which puts them in {wall_text(middle)[:4]}; if they "
            "do not count from 1970 (LabVIEW counts from 1904), export them as dates",
            kind="epoch",
        )
    return Times(place, seconds)


def is_time_of_day(times: Times) -> bool:
    dated = any(stamp.days for stamp in times.stamps)
    return not dated and any(stamp.seconds is not None for stamp in times.stamps)


def settle(
    times: Times,
    options: HistoryOptions,
    notes: Notes,
    streams: Codes | None = None,
    others: Sequence[Times] = (),
    first_day: float | None = None,
) -> Floats:
    """Return a history's Unix seconds, and NaN where a row's time is unreadable or open.

    `first_day` is from the file's name, for times that have no date.
    """
    wall, offsets = _wall_times(times, date_order(times, options, others, notes), options)
    if is_time_of_day(times):
        known = ~np.isnan(wall)
        wall[known] += _DAY * np.cumsum(np.diff(wall[known], prepend=0) < -_DAY / 2)
        if first_day is None:
            notes.add(times.place, "times have no date, so the first day was taken as 1970-01-01")
            return _rounded(wall)
        notes.add(times.place, "times have no date, so it was taken from the file's name")
        wall += first_day
    naive = np.isnan(offsets) & ~np.isnan(wall)
    if not naive.any():
        return _rounded(wall - offsets)
    if options.timezone is None:
        _require_no_zone(times, wall, naive)
        notes.add(times.place, "times have no zone and were read as UTC; --timezone changes that")
        return _rounded(wall - np.nan_to_num(offsets))
    local = localize(np.where(naive, wall, np.nan), options.timezone, streams)
    if local.skipped.any():
        raise InputError(
            f"{times.place}: there is no {wall_text(wall[local.skipped][0])} in "
            f"{options.timezone}, as the clocks went forward. If the logger's clock never changes, "
            "give --timezone UTC, or its fixed zone (Etc/GMT-1 is one hour ahead of UTC)"
        )
    if local.undecided.any():
        notes.add(
            times.place,
            f"left out {counted(local.undecided.sum(), 'row')} from "
            f"{wall_text(wall[local.undecided].min())}: that hour came twice in "
            f"{options.timezone}, and the order of the rows does not tell which is meant",
            kind="repeated hour",
        )
    return _rounded(np.where(naive, local.times, wall - offsets))


def settle_exactly(times: Times, options: HistoryOptions, others: Sequence[Times] = ()) -> Floats:
    """Like `settle`, for single moments: they form no series from which to infer anything."""
    wall, offsets = _wall_times(times, date_order(times, options, others, None), options)
    naive = np.isnan(offsets) & ~np.isnan(wall)
    apart = np.arange(len(wall), dtype=np.uint32)
    local = localize(np.where(naive, wall, np.nan), options.timezone or "UTC", apart)
    if (unclear := local.skipped | local.undecided).any():
        raise InputError(
            f"{times.place}: the clocks of {options.timezone} skip or repeat "
            f"{wall_text(wall[unclear][0])}; add its offset, as in 02:30+01:00"
        )
    return _rounded(np.where(naive, local.times, wall - offsets))


def _with_offset(stamp: Stamp, offset: float | None) -> Stamp:
    return stamp._replace(offset=offset) if offset is not None and stamp.offset is None else stamp


def _is_compact(digits: str) -> bool:
    return len(digits) in (8, 10, 12, 14) and bool(read_stamp(f"{digits[:8]}T{digits[8:] or '00'}"))


def _epoch_seconds(numbers: Floats) -> Floats:
    seconds = np.full(len(numbers), np.nan)
    for per_second in (1.0, 1e3, 1e6, 1e9):
        fits = (numbers >= FIRST_EPOCH * per_second) & (numbers < LAST_EPOCH * per_second)
        seconds[fits] = numbers[fits] / per_second
    return seconds


def _rounded(seconds: Floats) -> Floats:
    """Round to microseconds, so that every spelling of a time gives the same float."""
    return np.round(seconds * 1e6) / 1e6


def _wall_times(times: Times, order: int, options: HistoryOptions) -> tuple[Floats, Floats]:
    dated = any(stamp.days for stamp in times.stamps)
    starts, offsets = [], []
    for stamp in times.stamps:
        if stamp.zone_name and stamp.offset is None and options.timezone is None:
            raise InputError(
                f"{times.place}: the zone {quoted(stamp.zone_name)} is unknown or means several "
                "places; name it, as in --timezone America/Chicago"
            )
        day = stamp.days[order] if stamp.days else None if dated else 0
        starts.append(np.nan if day is None else day * _DAY + (stamp.seconds or 0))
        own = None
        if day and stamp.zone_name and options.timezone:
            own = offset_called(stamp.zone_name, starts[-1], options.timezone)
        offsets.append(stamp.offset if own is None else own)
    return np.array(starts)[times.codes] + times.seconds, np.array(offsets, float)[times.codes]


def _require_no_zone(times: Times, wall: Floats, naive: Flags) -> None:
    offsets = {stamp.offset for stamp in times.stamps} - {None, 0}
    if offsets:
        raise InputError(
            f"{times.place}: some times have a zone and {wall_text(wall[naive][0])} has none; "
            "name its zone, as in --timezone Europe/Berlin"
        )
    if found := find_clock_change(wall):
        zone, change = found
        raise InputError(
            f"{times.place}: the hour from {wall_text(change.start)} "
            f"{'comes twice' if change.repeats else 'is missing'}, as when the clocks change, and "
            f"the times have no time zone. Name the site's, as in --timezone {zone}, or give "
            "--timezone UTC to take the times as they are"
        )
