"""What a monitor reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args, overload

import numpy as np
from numpy.typing import NDArray

# The first four are in the order of `edged.detect.changes`, and are all that `alarm` knows.
Change = Literal["up", "down", "noisier", "quieter", "stuck", "high", "low"]
CHANGES: tuple[Change, ...] = get_args(Change)
STUCK, HIGH, LOW = range(4, 7)

Reason = Literal[
    "recovered", "adopted", "silent", "accept", "false", "reset", "pause", "shelve", "replaced"
]
REASONS: tuple[Reason, ...] = get_args(Reason)
NAMED = -1
"""In place of a reason, for a stream that is still in its fault."""

Priority = Literal["low", "normal", "high"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
News = Literal["raised", "updated", "cleared"]

ROW = np.dtype(
    [
        ("index", "<i8"),
        ("w", "<f4"),
        ("change", "i1"),  # a place in CHANGES
        ("nearest", "i1"),  # likewise, among the first four
        ("since", "<i8"),
        ("value", "<f8"),
        ("expected", "<f8"),
        ("reason", "i1"),  # a place in REASONS, or NAMED
        ("left", "<i8"),  # the step at which it was last let go
    ]
)
Rows = NDArray[np.void]
"""The streams of an incident, each a ROW."""


@dataclass(frozen=True, slots=True)
class Cause:
    """One stream behind an incident or an alarm."""

    index: int
    """Its place in the values given to `Monitor.step`."""
    w: float
    """Its local statistic: the evidence that it has changed."""
    change: Change
    since: int
    """The estimated step at which the change began."""
    value: float | None
    expected: float | None
    """What it reads and what it should read. For a running total, both are rates an hour."""
    reason: Reason | None
    """Why it is no longer named, in an incident that has cleared."""


class Causes(Sequence[Cause]):
    """Makes each Cause when it is read, since an incident may name 100,000 streams."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, place: int) -> Cause: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[Cause]: ...
    def __getitem__(self, place: int | slice) -> Cause | Sequence[Cause]:
        if isinstance(place, slice):
            return tuple(_cause(*row) for row in self.rows[place].tolist())
        return _cause(*self.rows.item(place))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self[:] == tuple(other)

    def __hash__(self) -> int:
        return hash(self[:])

    def __repr__(self) -> str:
        return repr(self[:])


def _cause(*row: Any) -> Cause:
    index, w, change, _, since, *figures, reason, _ = row
    value, expected = (one if np.isfinite(one) else None for one in figures)
    ended = None if reason == NAMED else REASONS[reason]
    return Cause(index, w, CHANGES[change], since, value, expected, ended)


def strongest_first(rows: Rows) -> Rows:
    return rows[np.argsort(-rows["w"], kind="stable")]


def to_columns(rows: Rows) -> dict[str, NDArray[Any]]:
    return {name: rows[name].copy() for name in ROW.names or ()}


def from_columns(columns: dict[str, Any], size: int) -> Rows:
    """Undo `to_columns` for a monitor of so many streams, or raise a ValueError."""
    rows = np.zeros(len(columns["index"]), ROW)
    for name in ROW.names or ():
        rows[name] = columns[name]
    bounds = {"index": size, "change": len(CHANGES), "nearest": STUCK}
    if not all(((rows[name] >= 0) & (rows[name] < end)).all() for name, end in bounds.items()):
        raise ValueError("impossible streams")
    return rows


class Signature(NamedTuple):
    """Who did something, why, and when by the monitor's clock."""

    by: str | None
    note: str | None
    time: float


@dataclass(frozen=True, slots=True)
class IncidentEvent:
    """A change in an incident's life."""

    id: str
    """The same from `raised` to `cleared`."""
    state: News
    raised_at: int
    priority: Priority
    causes: Sequence[Cause]
    """The likeliest cause first, never empty. On `cleared`, every stream that it ever named."""
    reason: Reason | None
    """Why it has cleared."""
    acknowledged: Signature | None
    worse: bool = False
    """This update is because the fault has grown."""


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    """A change in the alarm, which is open while any incident is."""

    state: News
    raised_at: int
    """The step that raised this alarm. It is the same from `raised` to `cleared`."""
    causes: Sequence[Cause]
    """Strongest first, never empty. On `cleared`, the streams that were last named."""


class _Fields(NamedTuple):
    step: int
    """Steps taken before this one."""
    g: float
    h: float
    active: int
    """Streams that had a value in this step."""
    alarm: bool
    event: AlarmEvent | None


class Result(_Fields):
    """The outcome of one step."""

    # Not a field, since programs may unpack the six.
    incidents: Sequence[IncidentEvent] = ()
    """What has happened to incidents since the step before."""
