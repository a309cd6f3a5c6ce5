"""From a history to a table of steps, which is refused first if it would be too large.

The table has a cell for every stream at every step, however few readings there are. This is the
only place where one is made.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.history.changes import held_steps, hold_changes
from calib.history.notes import quoted
from calib.history.period import MOST_STEPS_A_CHANGE
from calib.history.series import History, Series
from calib.memory import describe_bytes, require_memory
from edged.errors import InputError
from edged.ingest.aligner import Steps, tabulate
from edged.units import counted, describe_duration

_CELLS_A_READING = 20
# A table that is emptier than that is still taken if it is small, and soon stepped through.
_SMALL_BYTES, _FEW_EMPTY_STEPS = 200e6, 200_000
_STEP_BYTES = 100


@dataclass(frozen=True)
class Grid:
    period_s: float
    cell_bytes: int
    """What each cell costs the command, with all that is made from the table."""
    set_period: str
    """How to get another period, where `{}` stands for it."""

    def hold(self, history: History) -> History:
        """Return the history with a value in each step of the streams stored only on change."""
        steps = held_steps(history, self.period_s)
        self._admit(history, [*history.on_change], steps, occupied=0)
        return hold_changes(history, self.period_s)

    def align(self, history: History, streams: dict[str, Series]) -> Steps:
        """`streams` are those of the history that are wanted, held or not."""
        return tabulate(
            [*streams.values()],
            self.period_s,
            lambda steps, occupied: self._admit(history, [*streams], steps, occupied),
        )

    def _admit(self, history: History, names: Sequence[str], steps: int, occupied: int) -> None:
        worth = {name: _worth(history, name) for name in names if name in history.streams}
        filled = [min(count, steps) for count in worth.values()]
        cells = steps * len(filled)
        size = steps * _STEP_BYTES + cells * self.cell_bytes
        empty_steps = steps - max([occupied, *filled])
        table = (
            f"{counted(len(filled), 'stream')} over {counted(steps, 'step')} of "
            f"{describe_duration(self.period_s)}"
        )
        if cells > _CELLS_A_READING * sum(filled) and (
            size > _SMALL_BYTES or empty_steps > _FEW_EMPTY_STEPS
        ):
            raise InputError(
                f"{table} would take about {describe_bytes(size)} of memory, with a reading in "
                f"only 1 cell of {cells / max(sum(filled), 1):,.0f}: "
                + self._why_empty(history, worth)
            )
        longer = self.set_period.format("a longer one")
        require_memory(size, table, f"give less history, --include fewer streams, or {longer}")

    def _why_empty(self, history: History, worth: dict[str, int]) -> str:
        if history.period_s > 2 * self.period_s:
            own = describe_duration(history.period_s)
            return (
                f"the period is far shorter than the data's, which is {own}; "
                + self.set_period.format(f"{history.period_s:.12g}s")
            )
        rarest = min(worth, key=worth.__getitem__)
        return (
            f"most streams are short-lived or seldom report, such as {quoted(rarest)}. If a batch "
            "or serial number is part of their names, take it out. Otherwise choose streams with "
            "--include or --exclude, or give less history"
        )


def _worth(history: History, name: str) -> int:
    """Return a stream's readings, with the repeats that were not stored."""
    times, values = history.streams[name]
    count = int(np.count_nonzero(~np.isnan(values)))
    if name not in history.on_change:
        return count
    return int(min(max(count, np.ptp(times) / history.period_s), MOST_STEPS_A_CHANGE * count))
