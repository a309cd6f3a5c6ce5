"""From a table to the readings of each of its streams."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.history.cells import UNREADABLE
from calib.history.files import File
from calib.history.layout import Layout
from calib.history.notes import Notes, first_few, quoted
from calib.history.series import Series
from calib.history.table import Values
from calib.history.text import Codes, Text
from calib.history.time_columns import text_of
from calib.history.vocabulary import is_loggers_own
from edged.errors import InputError
from edged.ingest.quality import names_mark
from edged.kernels.arrays import Flags, Floats, Integers
from edged.text import printable
from edged.units import counted, format_time

_HOUR = 3600.0


class Piece(NamedTuple):
    """What one table has of one stream, in the order of the file."""

    name: str
    file: File
    series: Series
    keyed: bool
    """Whether its rows name it, as in a long table."""
    texts: int = 0
    """Cells that are neither numbers nor gaps. They are NaN in `series`."""
    example: str = ""
    unit: str = ""
    mixed_units: str = ""
    """The units of a stream that has several, whose numbers cannot be compared."""


def check_times(layout: Layout, seconds: Floats, notes: Notes) -> None:
    """Count the rows whose time is unreadable, and refuse a table that has many."""
    table = layout.table
    if layout.time is None or not np.isnan(seconds).any():
        return
    lost = np.flatnonzero(np.isnan(seconds) & _has_values(layout))
    if not len(lost):
        return
    text = text_of(table, layout.time)
    # Rows such as `Total` are no readings. Rows with digits were meant to be.
    meant = lost[text.has(r"\d")[lost]]
    row = int(meant[0] if len(meant) else lost[0])
    written = text.at(row)
    cause = f"{quoted(written)} is not a time" if written else "the time is empty"
    if len(meant) > max(2, 0.02 * table.rows) or len(lost) > np.isfinite(seconds).sum():
        raise InputError(
            f"{table.place_of(row)}: {cause} that can be read, as in {counted(len(lost), 'row')} "
            f"of the column {quoted(table.names[layout.time.indexes[0]])}. Write times like "
            "2026-03-09 14:20:05, or name another column with --time-column"
            if written
            else f"{table.place_of(row)}: {cause}, as in {counted(len(lost), 'row')}. Fill in "
            "the times, or name another column with --time-column"
        )
    text_of_note = f"{cause}; left out {counted(len(lost), 'such row')}"
    notes.add(table.place_of(row), text_of_note, kind="bad time")


def count_rows(layout: Layout, start: float, period_s: float) -> Floats:
    """Give times to a table that has none. Empty lines take up no time."""
    filled = _has_values(layout)
    counts = np.maximum.accumulate(filled[::-1])[::-1]
    return np.where(counts, np.round(start + period_s * (np.cumsum(counts) - 1), 6), np.nan)


def extract(
    layout: Layout, times: Floats, names: list[str], groups: Codes | None, notes: Notes
) -> Iterator[Piece]:
    table = layout.table
    usable = ~np.isnan(times)
    if groups is not None:
        usable &= ~np.array([*map(is_loggers_own, names)])[groups]
    _note_marks(layout, usable, notes)
    selections = list(_rows_of_groups(usable, groups, len(names)))
    times_of = [times[rows] for rows in selections]
    for index, suffix in _unique_names(layout, notes).items():
        values = table.values(index)
        # Frees the table's own copy as soon as the streams have theirs.
        table.columns[index] = Values(np.empty(0))
        for mark in layout.marks:
            if index in mark.of:
                values.numbers[mark.bad] = np.nan
        for prefix, rows, own_times in zip(names, selections, times_of, strict=True):
            name = "/".join(filter(None, (prefix, suffix)))
            piece = _piece(layout, name, values, rows, own_times)
            nothing = not piece.texts and np.isnan(piece.series.values).all()
            if not len(own_times) or (nothing and ((prefix and suffix) or not table.names[index])):
                continue
            if not name:
                text = f"left out {counted(len(own_times), 'row')} without a stream's name"
                notes.add(table.file.place, text, kind="nameless")
                continue
            if table.names[index] == "state":
                _note_statistics(name, own_times, notes)
            yield piece


def _has_values(layout: Layout) -> Flags:
    table = layout.table
    filled = np.zeros(table.rows, bool)
    for index in layout.values:
        filled |= np.isfinite(table.values(index).numbers)
    return filled


def _note_marks(layout: Layout, usable: Flags, notes: Notes) -> None:
    table = layout.table
    if marks := [mark for mark in layout.marks if (mark.bad & usable).any()]:
        rows = np.logical_or.reduce([mark.bad for mark in marks]) & usable
        columns = [table.names[mark.column] for mark in marks]
        text = f"{counted(rows.sum(), 'row')} of bad quality read as gaps"
        notes.add(
            table.file.place,
            f"{text}, going by {first_few(columns)}",
            kind="quality",
            names=columns,
        )
    elif layout.marks and not layout.keys:
        columns = [table.names[mark.column] for mark in layout.marks]
        text = f"{first_few(columns)}: read as quality marks, all good"
        notes.add(table.file.place, text, kind="marks", names=columns)
    used = {*layout.keys, *layout.values, *(mark.column for mark in layout.marks)}
    for index, name in enumerate(table.names):
        if index not in used and names_mark(name):
            text = f"{quoted(name)} was ignored, as it is not clear which of its marks are good; "
            notes.add(table.file.place, text + "if 1 is, call it 'valid'", kind="unclear marks")


def _rows_of_groups(usable: Flags, groups: Codes | None, count: int) -> Iterator[Integers | slice]:
    if groups is None:
        end = np.count_nonzero(usable)
        yield slice(end) if usable[:end].all() else np.flatnonzero(usable)
        return
    # Small integers are sorted by radix, in linear time.
    keys = np.where(usable, groups, count).astype(np.min_scalar_type(count))
    ends = np.cumsum(np.bincount(keys, minlength=count))
    yield from np.split(np.argsort(keys, kind="stable"), ends[:count])[:count]


def _unique_names(layout: Layout, notes: Notes) -> dict[int, str]:
    table, seen, names = layout.table, Counter[str](), {}
    for index, name in layout.values.items():
        name = name.removeprefix("'") if name[1:2] in tuple("=+-@") else name
        if not table.names[index]:
            name = f"column{index + 1}"
        elif not table.has_header and not layout.keys and len(layout.values) == 1:
            name = "value"
        seen[name] += 1
        names[index] = name if seen[name] == 1 else f"{name} ({seen[name]})"
        if seen[name] > 1:
            text = f"two columns are called {quoted(name)}, so one became {quoted(names[index])}"
            notes.add(table.file.place, text, kind="same name")
    return names


def _piece(
    layout: Layout, name: str, values: Values, rows: Integers | slice, times: Floats
) -> Piece:
    table, numbers = layout.table, values.numbers[rows]
    unreadable = numbers == UNREADABLE
    example = unit = mixed_units = ""
    if values.units is not None and (present := np.isfinite(numbers)).any():
        codes = values.units[rows]
        counts = np.bincount(codes[present])
        unit = table.reader.units[counts.argmax()]
        odd = present & (codes != counts.argmax())
        if odd.sum() > max(1, 0.001 * len(numbers)):
            units = [table.reader.units[code] or "none" for code in np.flatnonzero(counts)]
            mixed_units = ", ".join(map(printable, units[:4]))
        else:
            unreadable |= odd
    if layout.unit is not None and isinstance(column := table.columns[layout.unit], Text):
        stated = column.words.gather(np.unique(column.codes[rows][np.isfinite(numbers)]))
        distinct = {word.casefold(): printable(word) for word in stated if word}
        if len(distinct) > 1:
            mixed_units = ", ".join(list(distinct.values())[:4])
    if texts := int(np.count_nonzero(unreadable)):
        row = int(unreadable.argmax() if isinstance(rows, slice) else rows[unreadable.argmax()])
        example = table.place_of(row)
        if values.first_text and values.first_text[0] == row:
            example = f"{quoted(values.first_text[1].strip())} in {example}"
        numbers[unreadable] = np.nan
    series = Series(times, numbers)
    return Piece(name, table.file, series, bool(layout.keys), texts, example, unit, mixed_units)


def _note_statistics(name: str, times: Floats, notes: Notes) -> None:
    """Home Assistant puts hourly means, unmarked, where it no longer has the states themselves."""
    on_the_hour = times % _HOUR == 0
    means = int(on_the_hour.argmin())
    if means >= 6 and on_the_hour[means:].mean() < 0.5:
        end = format_time(times[means] // 1)
        notes.add(
            printable(name),
            f"rows before {end} look like Home Assistant's hourly means, which are calmer than "
            f"the readings after them; leave them out of a fit with --skip ..{end}",
            kind="statistics",
        )
