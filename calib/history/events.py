"""Known events: a table of starts and ends."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib.history.files import File
from calib.history.loading import load_tables
from calib.history.notes import Notes, quoted
from calib.history.options import HistoryOptions
from calib.history.table import Table
from calib.history.time_columns import TimeColumn, find_time_columns, read_times, text_of
from calib.history.times import settle_exactly, to_end_of_day
from calib.history.vocabulary import plain
from edged.errors import InputError
from edged.kernels.arrays import Flags, Floats

_START = re.compile(r".*(start|begin).*|from|since|von|anfang|début|inicio")
_END = re.compile(r"(event|time|date)?(end|stop|finish).*|to|until|bis|fin")
_DURATION = re.compile(r"(duration|length|dauer|durée|duración).*|minutes|hours|days")
_FORM = "give a CSV with the columns start,end and rows like 2026-03-09 14:20,2026-03-09 16:00"


def read_events(path: str | Path, options: HistoryOptions) -> list[tuple[float, float]]:
    """Return each event's start and end in Unix seconds. One without an end lasts a moment.

    A date with no time of day stands for that whole day.
    """
    file = File(Path(path), "")
    notes = Notes()
    # Only the times matter, and they read alike in every code page.
    tables = load_tables(file, replace(options, encoding=options.encoding or "latin-1"), notes)
    if not tables:
        raise InputError(f"{file.place}: the file is empty; {_FORM}")
    if lost := [line for line in notes.lines() if "left out" in line]:
        raise InputError(f"{lost[0].replace('left out', 'cannot read').rstrip('.')}; {_FORM}")
    events = []
    for table in tables:
        if table.rows:
            events += _events_in(table, options)
        elif not any(_START.fullmatch(plain(name)) for name in table.names):
            raise InputError(f"{file.place}: no row has a time; {_FORM}")
    return sorted(events)


def _events_in(table: Table, options: HistoryOptions) -> list[tuple[float, float]]:
    columns = _start_and_end(table)
    unsettled = [read_times(table, column, Notes()) for column in columns]
    starts = settle_exactly(unsettled[0], options, unsettled)
    ends = settle_exactly(to_end_of_day(unsettled[-1]), options, unsettled)
    for column, times in ((columns[0], starts), (columns[-1], ends)):
        _require_readable(table, column, times, np.isfinite(starts))
    if (lost := np.isnan(starts) & np.isfinite(ends)).any():
        raise InputError(f"{table.place_of(int(lost.argmax()))}: the event has no start")
    if (backwards := ends < starts).any():
        raise InputError(
            f"{table.place_of(int(backwards.argmax()))}: the event ends before it starts; "
            "check the order of the columns, and --dates"
        )
    if (open_ended := np.isnan(ends)).any():
        ends[open_ended] = settle_exactly(to_end_of_day(unsettled[0]), options, unsettled)[
            open_ended
        ]
    known = np.isfinite(starts)
    return list(zip(starts[known].tolist(), ends[known].tolist(), strict=True))


def _start_and_end(table: Table) -> list[TimeColumn]:
    def named(pattern: re.Pattern[str]) -> TimeColumn | None:
        indexes = [i for i, name in enumerate(table.names) if pattern.fullmatch(plain(name))]
        if not indexes:
            return None
        unreadable = TimeColumn((indexes[0],), "full")
        return next((c for c in found if set(c.indexes) & set(indexes)), unreadable)

    found = find_time_columns(table, any_name=True)
    start, end = named(_START), named(_END)
    if start and end and end.kind == "clock":
        end = TimeColumn((start.indexes[0], *end.indexes), "full") if start.indexes[1:] else None
        if end is None:
            raise InputError(f"{table.file.place}: the ends have no date; {_FORM}")
    dated = [column for column in found if column.kind not in ("elapsed", "clock")]
    if not dated and len(found) == len(table.names):
        dated = found
    columns = [start, end] if start and end else dated
    if not 1 <= len(columns) <= 2 or columns[0].kind == "clock":
        raise InputError(f"{table.file.place}: cannot tell when each event starts; {_FORM}")
    if len(columns) == 1 and any(_DURATION.fullmatch(plain(name)) for name in table.names):
        raise InputError(f"{table.file.place}: the events have durations but no ends; {_FORM}")
    return columns


def _require_readable(table: Table, column: TimeColumn, times: Floats, started: Flags) -> None:
    text = text_of(table, column)
    # A row such as `Total` is no event, but an event's end must be a time or be empty.
    lost = np.isnan(times) & (text.has(r"\d") | (text.has(".") & (started | ~started.any())))
    if lost.any():
        row = int(lost.argmax())
        raise InputError(
            f"{table.place_of(row)}: {quoted(text.at(row))} is not a time; "
            "write it like 2026-03-09 14:20"
        )
