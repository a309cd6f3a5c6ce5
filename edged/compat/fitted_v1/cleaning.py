"""From readings to fresh values: totals become rates, and repeats and glitches become gaps."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from edged.kernels.arrays import Floats, Integers
from edged.kernels.jit import kernel
from edged.state import Saved, Schema


@dataclass(frozen=True, eq=False)
class Cleaning:
    """How each stream's readings become fresh values."""

    total: Floats
    """1 for a running total, else 0."""
    repeat_steps: Floats
    """Steps until a repeated value counts as a new reading. 1 for most streams."""
    usable_steps: Floats
    """Steps for which a fresh value stays of use in a forecast."""
    lowest: Floats
    highest: Floats
    """A lone value beyond these is a glitch. Infinite unless the history had glitches."""
    centre: Floats
    scale: Floats
    """Fresh values come out as (value - centre) / scale."""


class Cleaner(Saved):
    schema = Schema(
        reading="readings",
        waited="_waited",
        repeats="repeats",
        strayed="_strayed",
        resting="_resting",
    )

    def __init__(self, cleaning: Cleaning) -> None:
        self._cleaning = np.stack(astuple(cleaning))
        self._kept = np.zeros((5, cleaning.total.size))
        self._kept[:2] = [[math.nan], [math.inf]]
        self.readings: Floats = self._kept[0]
        """The latest of each stream."""
        self.repeats: Floats = self._kept[2]
        """How many readings in a row have equalled the one before."""
        self._waited, self._strayed, self._resting = self._kept[1], *self._kept[3:]

    def let_rest(self, streams: Integers) -> None:
        """Take these streams' readings for gaps, until their value changes."""
        self._resting[streams], self.repeats[streams] = 1, 0

    def take(self, values: Floats, elapsed: Floats, fresh: Floats) -> int:
        """Fill `fresh[step, stream]`. Return how many values there were.

        `elapsed` is the number of periods since the step before: 1, unless a hole was skipped.
        """
        return _take(values, elapsed, self._cleaning, self._kept, fresh)


@kernel
def _take(values: Floats, elapsed: Floats, cleaning: Floats, kept: Floats, fresh: Floats) -> int:
    count = 0
    for step in range(values.shape[0]):
        periods = elapsed[step]
        for i in range(values.shape[1]):
            total, repeat_steps, usable_steps = cleaning[0, i], cleaning[1, i], cleaning[2, i]
            lowest = cleaning[3, i]
            highest = cleaning[4, i]
            centre = cleaning[5, i]
            scale = cleaning[6, i]
            before, waited, repeats, strayed = kept[0, i], kept[1, i], kept[2, i], kept[3, i]
            x, waited = values[step, i], waited + periods
            present = abs(x) < 1e100
            count += 1 if present else 0
            resting = (kept[4, i] > 0) & ((x == before) | (not present))
            present = present & (not resting)
            x = x if present else math.nan
            new = present & ((x != before) | (waited >= repeat_steps))
            # A total that falls by half was reset, and one that was away may have been.
            counted = (waited <= 3 * usable_steps) & (abs(x) >= 0.5 * abs(before))
            rate = (x - before) / waited if counted else math.nan
            value = rate if total > 0 else x
            strays = (value < lowest) | (value > highest)
            glitch = strays & (strayed == 0)
            fresh[step, i] = (value - centre) / scale if new & (not glitch) else math.nan
            kept[0, i] = x if present else before
            kept[1, i] = 0.0 if new else waited
            kept[2, i] = (repeats + 1 if x == before else 0.0) if present else repeats
            kept[3, i] = (1.0 if strays else 0.0) if new else strayed
            kept[4, i] = 1.0 if resting else 0.0
    return count
