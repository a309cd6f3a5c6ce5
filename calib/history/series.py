"""What reading history returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from edged.kernels.arrays import Floats


class Series(NamedTuple):
    """One stream: strictly rising Unix seconds, and a value or NaN for each."""

    times: Floats
    values: Floats


@dataclass(frozen=True)
class History:
    """Streams in file order. The columns of a wide file share one `times` array."""

    streams: dict[str, Series]
    left_out: dict[str, str]
    notes: list[str]
    period_s: float
    readings: int
    on_change: tuple[str, ...] = ()
    """The streams that were stored only when they changed."""
    behind_notes: dict[str, list[str]] = field(default_factory=dict)
    """By note, the whole of a list that it cuts short."""
