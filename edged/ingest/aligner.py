"""Readings in, steps out: live by either clock, or a whole history at once.

Steps start at multiples of the period since the Unix epoch. The latest reading in a step wins,
and a stream with none has a gap.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edged.ingest.arrival_clock import ArrivalAligner
from edged.ingest.payload_clock import PayloadAligner
from edged.ingest.readings import Readings
from edged.ingest.slots import Slots
from edged.ingest.steps import LONGEST_HOLE, Step, start_of, ticks_of
from edged.kernels.arrays import Flags, Floats, Integers

Clock = Literal["arrival", "payload"]

_COLUMNS_AT_ONCE = 32


class Aligner(Protocol):
    """Forms steps from live readings. Time is an argument."""

    due: float
    """The monotonic time by which `poll` should next be called."""

    def add(self, readings: Readings, at: float) -> None:
        """Take readings that arrived at a monotonic time."""

    def note_batch(self) -> None:
        """Take note that one message had several times, which no published file has."""

    def poll(self, monotonic: float, wall: float) -> list[Step]:
        """Return closed steps, a few hundred at most. Call it once before the first `add`."""

    def blank(self) -> None:
        """Turn the values in the open steps into gaps."""

    def snapshot(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


def live_aligner(clock: Clock, slots: Slots, period_s: float) -> Aligner:
    if clock == "payload":
        return PayloadAligner(slots, period_s)
    return ArrivalAligner(slots, period_s)


class Steps(NamedTuple):
    times: Floats
    """The start of each step."""
    values: Floats
    """A row for each step and a column for each stream, NaN for a gap."""


def tabulate(
    series: Sequence[tuple[Floats, Floats]],
    period_s: float,
    admit: Callable[[int, int], None] = lambda steps, occupied: None,
) -> Steps:
    """Align a history as the payload clock would if its readings came in order of time.

    Each series is its sorted times and its values. NaN is no reading. Before the table is made,
    `admit` is told how many steps it has, and how many of them have a reading. It may raise.
    """
    # The columns of a wide file share one array of times, whose work is done once.
    sharing: dict[int, list[int]] = {}
    for column, (times, _) in enumerate(series):
        sharing.setdefault(id(times), []).append(column)

    ticks = _with_short_holes(_occupied_ticks(series, list(sharing.values()), period_s), admit)
    table = np.empty((len(ticks), len(series)))
    placed: Floats | None = None
    # Writing single columns of a wide table would miss the cache at every value.
    for first in range(0, len(series), _COLUMNS_AT_ONCE):
        group = series[first : first + _COLUMNS_AT_ONCE]
        block = np.full((len(group), len(ticks)), np.nan)
        for line, (times, values) in zip(block, group, strict=True):
            if times is not placed:
                placed, rows = times, np.searchsorted(ticks, ticks_of(times, period_s))
            _write_latest(line, rows, values)
        table[:, first : first + len(group)] = block.T
    return Steps(np.array([start_of(tick, period_s) for tick in ticks.tolist()]), table)


def _occupied_ticks(
    series: Sequence[tuple[Floats, Floats]], groups: list[list[int]], period_s: float
) -> Integers:
    known = np.empty(0, np.int64)
    fresh: list[Integers] = []
    for columns in groups:
        times = series[columns[0]][0]
        present = np.zeros(len(times), bool)
        for column in columns:
            present |= np.isfinite(series[column][1])
        fresh.append(ticks_of(times[present], period_s))
        if len(fresh) == _COLUMNS_AT_ONCE or columns is groups[-1]:
            merged = np.sort(np.concatenate([known, *fresh]), kind="stable")
            known, fresh = merged[_ends_of_runs(merged)], []
    return known


def _with_short_holes(ticks: Integers, admit: Callable[[int, int], None]) -> Integers:
    lengths = np.diff(ticks, append=ticks[-1:] + 1)
    lengths[lengths > LONGEST_HOLE + 1] = 1
    admit(int(lengths.sum()), len(ticks))
    first_rows = np.cumsum(lengths) - lengths
    filled: Integers = np.repeat(ticks - first_rows, lengths)
    return filled + np.arange(len(filled))


def _write_latest(line: Floats, rows: NDArray[np.intp], values: Floats) -> None:
    present = np.isfinite(values)
    if not present.all():
        rows, values = rows[present], values[present]
    latest = _ends_of_runs(rows)
    line[rows[latest]] = values[latest]


def _ends_of_runs(ordered: NDArray[np.integer[Any]]) -> Flags:
    ends = np.ones(len(ordered), bool)
    ends[:-1] = ordered[1:] != ordered[:-1]
    return ends
