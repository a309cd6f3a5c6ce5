"""What a monitor reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args, overload

from numpy.typing import NDArray

Change = Literal["up", "down", "noisier", "quieter"]
CHANGES: tuple[Change, ...] = get_args(Change)
UP, DOWN, NOISIER, QUIETER = range(4)  # places in CHANGES
AlarmState = Literal["raised", "updated", "cleared"]


@dataclass(frozen=True, slots=True)
class Cause:
    """One stream behind an alarm."""

    index: int
    """Its place in the values given to `Monitor.step`."""
    w: float
    """Its local statistic: the evidence that it has changed."""
    change: Change
    since: int
    """The estimated step at which the change began."""


class Causes(Sequence[Cause]):
    """Makes each Cause when it is read, since an alarm may name 100,000 streams."""

    def __init__(self, *columns: NDArray[Any]) -> None:
        self._columns = columns

    def __len__(self) -> int:
        return len(self._columns[0])

    @overload
    def __getitem__(self, place: int) -> Cause: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[Cause]: ...
    def __getitem__(self, place: int | slice) -> Cause | Sequence[Cause]:
        if isinstance(place, slice):
            return tuple(self[each] for each in range(len(self))[place])
        index, w, change, since = (column.item(place) for column in self._columns)
        return Cause(index, w, CHANGES[change], since)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self[:] == tuple(other)

    def __hash__(self) -> int:
        return hash(self[:])

    def __repr__(self) -> str:
        return repr(self[:])


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    """A change in an alarm's life."""

    state: AlarmState
    raised_at: int
    """The step that raised this alarm. It is the same from `raised` to `cleared`."""
    causes: Sequence[Cause]
    """Strongest first, never empty. On `cleared`, the streams that were last named."""


class Result(NamedTuple):
    """The outcome of one step."""

    step: int
    """Steps taken before this one."""
    g: float
    h: float
    active: int
    """Streams that had a value in this step."""
    alarm: bool
    event: AlarmEvent | None
