"""What every local statistic provides."""

from dataclasses import Field
from typing import Any, ClassVar, Protocol

from edged.kernels.arrays import Integers, Singles, State


class LocalStatistic(Protocol):
    """A frozen dataclass of parameters that follows streams of independent N(0, 1) scores.

    Each field is an option of `calib`, explained by its `help` metadata. The state is kept
    apart, in an array with a column for each stream, where a column of zeros means no evidence.
    """

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    kind: ClassVar[str]

    def __hash__(self) -> int: ...

    @property
    def reference_size(self) -> int:
        """Readings that a stream needs to start itself, or 0 if its values are already scores."""

    def blank(self, streams: int) -> State:
        """Return the state of streams that have no evidence."""

    def accepts(self, state: State) -> bool:
        """Say whether a state read from a file is safe to update."""

    def update(self, state: State, scores: Singles, w: Singles) -> None:
        """Take `scores[step, stream]` into the state and fill `w` likewise.

        A NaN score leaves its stream as it was. W is never negative.
        """

    def describe(self, state: State, streams: Integers) -> tuple[Integers, Integers]:
        """Return each stream's change, one of `changes.py`, and the readings it has lasted."""
