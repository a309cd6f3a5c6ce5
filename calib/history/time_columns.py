"""Which columns of a table hold times."""

from typing import NamedTuple

import numpy as np

from calib.history.notes import Notes, quoted
from calib.history.stamps import Times, read_stamp
from calib.history.table import Table
from calib.history.text import Text, coded
from calib.history.times import from_numbers, from_words, kind_of_numbers, numbers_in
from calib.history.vocabulary import hints_at_time, names_streams, plain, time_rank
from edged.errors import InputError
from edged.kernels.arrays import Floats
from edged.text import list_names

_PARTS = ("year", "month", "day", "hour", "minute", "second")
# The finer and the surer, the earlier.
_KINDS = ("full", "epoch", "compact", "serial", "date", "elapsed", "clock")
_AFTER_CLOCK = r"(?i)^([ap]\.?m\.?|[-+]\d\d:\d\d)$"


class TimeColumn(NamedTuple):
    indexes: tuple[int, ...]
    """One column, or those that together make up a time."""
    kind: str


def find_time_columns(table: Table, *, any_name: bool = False) -> list[TimeColumn]:
    """Return every column of times, from left to right."""
    kinds = [_kind(table, index, any_name) for index in range(len(table.names))]
    found = {i: TimeColumn((i,), kind) for i, kind in enumerate(kinds) if kind}
    names = [plain(name) for name in table.names]
    for index, kind in enumerate(kinds):
        if kind not in ("date", "compact"):
            continue
        clocks = [i for i in found if found[i].kind == "clock"]
        if not clocks and kind == "date" and "hour" in names:
            clocks = [names.index(part) for part in _PARTS[3:] if part in names]
            found[index] = TimeColumn((index, *clocks), "full")
        elif clocks:
            clock = min(clocks, key=lambda i: (abs(i - index), i < index))
            found[index] = TimeColumn((index, found.pop(clock).indexes[0]), "full")
        elif index in found and _is_clock_without_colons(table, index):
            found.pop(index + 1, None)
            found[index] = TimeColumn((index, index + 1), "full")
    if not any(column.kind == "full" for column in found.values()) and {*_PARTS[:3]} <= {*names}:
        parts = tuple(names.index(part) for part in _PARTS if part in names)
        found[parts[0]] = TimeColumn(parts, "full")
    return [_with_last_part(table, found[index]) for index in sorted(found)]


def choose_time_column(
    table: Table, found: list[TimeColumn], wanted: str | None
) -> TimeColumn | None:
    """Return the column that times the readings, or None if the table has no times."""
    if wanted is not None:
        names = [name.casefold() for name in table.names]
        if wanted.casefold() not in names:
            raise InputError(
                f"{table.file.place}: --time-column {quoted(wanted)} is not among the columns, "
                f"which are {list_names(table.names)}"
            )
        index = names.index(wanted.casefold())
        alone = TimeColumn((index,), _kind(table, index, any_name=True) or "full")
        return next((column for column in found if index in column.indexes), alone)
    if found:
        return min(found, key=lambda column: _precedence(table, column))
    # A column that is called `time` but has none must not pass for a table without times.
    for index, name in enumerate(table.names):
        if time_rank(name) and kind_of_numbers(_numbers(table, index)) != "elapsed":
            return TimeColumn((index,), "full")
    for index, name in enumerate(table.names):
        if hints_at_time(name) and kind_of_numbers(_numbers(table, index)) == "epoch":
            return TimeColumn((index,), "epoch")
    return None


def read_times(table: Table, column: TimeColumn, notes: Notes) -> Times:
    place, name = table.file.place, " ".join(table.names[index] for index in column.indexes)
    if column.kind in ("full", "date", "clock"):
        return from_words(place, name, *text_of(table, column))
    return from_numbers(place, name, _numbers(table, column.indexes[0]), notes)


def text_of(table: Table, column: TimeColumn) -> Text:
    """Return the times as they are written, with the parts of each joined."""
    parts = [table.text(index) for index in column.indexes]
    if len(parts) == 1:
        return parts[0]
    if _follows_clock(parts[-1]):
        rest = text_of(table, column._replace(indexes=column.indexes[:-1]))
        return coded(rest.words.gather(rest.codes) + " " + parts[-1].words.gather(parts[-1].codes))
    if len(parts) == 2:
        parts[1] = _with_colons(parts[1])
    cells = [part.words.gather(part.codes) for part in parts]
    if tuple(plain(table.names[index]) for index in column.indexes[:3]) == _PARTS[:3]:
        cells[:3] = [cells[0] + "-" + cells[1] + "-" + cells[2]]
    if len(cells) == 1:
        return coded(cells[0])
    date, clock, *finer = cells
    for part in finer:
        clock = clock + ":" + part.str.zfill(2)
    return coded((date + " " + clock).str.strip_chars())


def _is_clock_without_colons(table: Table, date: int) -> bool:
    """Whether the column after a date has times of day such as `1420` or `14.20.05`."""
    if date + 1 == len(table.names) or 2 * len(table.text(date).words) > table.rows:
        return False
    dotted = table.text(date + 1).has(r"^\d\d?\.\d\d\.\d\d$").mean() > 0.9
    if not dotted and not time_rank(table.names[date + 1]):
        return False
    stamps = list(map(read_stamp, text_of(table, TimeColumn((date, date + 1), "full")).sample()))
    return bool(stamps) and all(stamp and stamp.seconds is not None for stamp in stamps)


def _with_colons(clock: Text) -> Text:
    words = clock.words.str.replace(r"^(\d\d?)\.(\d\d)$", "$1:$2")
    words = words.str.replace(r"^(\d\d?)\.(\d\d)\.(\d\d)$", "$1:$2:$3")
    bare = words.str.contains(r"^\d{1,6}$")
    # As numbers, the early hours have lost their zeros. The longest shows what the digits are.
    width = max(map(len, words.filter(bare)), default=0)
    if width > 2:
        digits = words.str.zfill(width + width % 2).str.replace_all(r"(\d\d)", "$1:")
        words = digits.str.strip_suffix(":").zip_with(bare, words)
    return Text(words, clock.codes)


def _with_last_part(table: Table, column: TimeColumn) -> TimeColumn:
    """Take in AM and PM, or the offset, where the next column has it."""
    index = max(column.indexes) + 1
    after = table.columns[index] if index < len(table.columns) else None
    if column.kind in ("full", "clock") and isinstance(after, Text) and _follows_clock(after):
        return column._replace(indexes=(*column.indexes, index))
    return column


def _follows_clock(text: Text) -> bool:
    return bool(text.has(_AFTER_CLOCK).mean() > 0.9)


def _numbers(table: Table, index: int) -> Floats:
    column = table.columns[index]
    return numbers_in(column.words)[column.codes] if isinstance(column, Text) else column.numbers


def _precedence(table: Table, column: TimeColumn) -> tuple[bool, int, int]:
    rank = max(time_rank(table.names[index]) for index in column.indexes)
    coarse = column.kind in _KINDS[4:]
    return coarse, _KINDS.index(column.kind) if coarse else -rank, _KINDS.index(column.kind)


def _kind(table: Table, index: int, any_name: bool) -> str | None:
    column, name = table.columns[index], table.names[index]
    if names_streams(name):
        return None
    if isinstance(column, Text):
        sample = column.sample()
        stamps = [stamp for stamp in map(read_stamp, sample) if stamp]
        if stamps and 2 * len(stamps) >= len(sample):
            if not any(stamp.days for stamp in stamps):
                return "clock"
            return "full" if any(stamp.seconds is not None for stamp in stamps) else "date"
    named = any_name or time_rank(name) > 0
    # Without a telling name, only a leading column can be the time, lest a meter be taken for it.
    leading = index == 0 or (index < 3 and not table.has_header)
    if not named and not leading:
        return None
    numbers = _numbers(table, index)
    kind = kind_of_numbers(numbers)
    steps = np.diff(numbers[np.isfinite(numbers)])
    in_order = not len(steps) or max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9
    if kind in ("epoch", "compact"):
        return kind if named or in_order or not table.has_header else None
    # `TS` may be a temperature, and `Temps` several.
    if named and (any_name or in_order or plain(name).startswith(("time", "date"))):
        return kind
    return kind if index == 0 and name == "t" and (steps > 0).all() else None
