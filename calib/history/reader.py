"""From paths to a history."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from calib.history.changes import stored_on_change
from calib.history.extraction import Piece, check_times, count_rows, extract
from calib.history.files import find_files
from calib.history.labels import day_in
from calib.history.layout import Layout, find_layouts
from calib.history.loading import load_tables
from calib.history.lone_marks import LoneMarks
from calib.history.merging import Joiner, by_stream, name_by_file
from calib.history.notes import Notes, first_few, quoted
from calib.history.options import HistoryOptions
from calib.history.period import infer_period
from calib.history.recordings import without_version
from calib.history.selection import matches, reason_by_content, reason_by_pattern
from calib.history.series import History
from calib.history.time_columns import read_times
from calib.history.times import settle
from edged.errors import InputError
from edged.text import list_names, printable
from edged.units import describe_duration


def read_paths(paths: Sequence[Path], options: HistoryOptions, period_s: float | None) -> History:
    notes = Notes()
    layouts = list(_layouts(paths, options, notes))
    several = len(paths) > 1 or any(path.is_dir() for path in paths)
    headerless = not layouts[0].table.has_header
    marks = LoneMarks()
    found = list(marks.obey(list(_pieces(layouts, options, period_s, marks, notes)), notes))
    pieces = by_stream(name_by_file(found, notes, several=several or headerless), notes)
    del found  # so that each stream's pieces are freed as it is joined
    names = list(pieces)
    for flag, patterns in (("--include", options.include), ("--exclude", options.exclude)):
        for pattern in patterns:
            if not any(matches(name, pattern) for name in names):
                notes.add(f"{flag} {quoted(pattern)}", "matches no stream", kind=flag + pattern)

    streams, left_out, joiner = {}, {}, Joiner(notes)
    for name in names:
        own = pieces.pop(name)
        reason = reason_by_pattern(name, options) or reason_by_content(name, own, options, notes)
        if reason:
            left_out[name] = reason
        else:
            streams[name] = joiner.join(name, own)
    if not streams:
        reasons = "; ".join(f"{printable(name)}: {left_out[name]}" for name in names[:5])
        raise InputError(
            f"{list_names([str(path) for path in paths], 3)}: there is no stream of numbers to read"
            + (f" ({reasons})" if reasons else "")
            + ". A history has a column of times and one for each sensor, or time,stream,value"
        )
    readings = sum(int(np.count_nonzero(~np.isnan(values))) for _, values in streams.values())
    on_change = stored_on_change(streams)
    period_s = infer_period(
        (series for name, series in streams.items() if name not in on_change),
        (streams[name] for name in on_change),
    )
    lines = notes.lines()
    return History(streams, left_out, list(lines), period_s, readings, tuple(on_change), lines)


def _layouts(paths: Sequence[Path], options: HistoryOptions, notes: Notes) -> Iterator[Layout]:
    files, found = find_files(paths, notes), False
    for file in files:
        tables = [table for table in load_tables(file, options, notes) if table.rows]
        if not tables:
            notes.add(file.place, "skipped, as it has no rows of data")
        for table in tables:
            found = True
            yield from find_layouts(without_version(table), options.time_column)
    if not found:
        raise InputError(
            f"{list_names([file.place for file in files], 3)}: empty, or no row has a time or "
            "a number; check the export"
        )


def _pieces(
    layouts: list[Layout],
    options: HistoryOptions,
    period_s: float | None,
    marks: LoneMarks,
    notes: Notes,
) -> Iterator[Piece]:
    columns = [layout.time and read_times(layout.table, layout.time, notes) for layout in layouts]
    timed = [times for times in columns if times]
    next_start: dict[tuple[str, ...], float] = {}
    for layout, column in zip(layouts, columns, strict=True):
        table, (names, groups) = layout.table, layout.groups()
        if column:
            check_times(layout, column.seconds, notes)
            times = settle(column, options, notes, groups, timed, day_in(table.file.label))
        elif timed:
            raise InputError(
                f"{table.file.place}: no column has times, though other files have them; "
                "name it with --time-column, or leave this file out"
            )
        else:
            # Files with the same columns follow one another, unless each is one sensor's.
            alone = len(layout.values) == 1
            key = (table.file.label,) if alone else tuple(table.names)
            period = period_s or 1.0
            times = count_rows(layout, next_start.get(key, 0.0), period)
            next_start[key] = float(np.nanmax(times, initial=-period)) + period
            text = f"no column has times, so rows were taken as {describe_duration(period)} apart"
            notes.add(
                table.file.place, text + ("" if period_s else "; see --period and --time-column")
            )
        if not table.has_header and not layout.keys and len(layout.values) > 1:
            notes.add(table.file.place, "there is no header, so streams are named by column number")
        if "entity_id" not in table.names and (doubted := layout.doubted(times)):
            text = f"the text in {first_few(doubted)} was ignored; if it tells sensors apart"
            notes.add(table.file.place, f"{text}, call that column 'tag'", names=doubted)
        marks.add(layout, times, names, groups)
        yield from extract(layout, times, names, groups, notes)
        table.reader.finish(notes)
