"""From readings to fresh values: totals become rates, and held values and glitches become gaps."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from edged.detect.arrays import Floats, Restorable
from edged.detect.jit import kernel


@dataclass(frozen=True, eq=False)
class Habits:
    """How each stream reports."""

    total: Floats
    """1 for a running total, else 0."""
    hold: Floats
    """Steps until a repeated value counts as a new reading. 1 for most streams."""
    patience: Floats
    """Steps for which a fresh value stays of use in a forecast."""
    lowest: Floats
    highest: Floats
    """A lone value beyond these is a glitch. Infinite unless the history had glitches."""
    centre: Floats
    scale: Floats
    """Fresh values come out as (value - centre) / scale."""


class Intake(Restorable):
    saved = ("_kept",)

    def __init__(self, habits: Habits) -> None:
        self._habits = np.stack(astuple(habits))
        self._kept = np.zeros((4, habits.total.size))
        self._kept[:2] = [[math.nan], [math.inf]]
        self.repeats: Floats = self._kept[2]
        """How many readings in a row have equalled the one before."""

    def take(self, values: Floats, elapsed: Floats, fresh: Floats) -> int:
        """Fill `fresh[step, stream]`. Return how many values there were.

        `elapsed` is the number of periods since the step before: 1, unless a hole was skipped.
        """
        return _take(values, elapsed, self._habits, self._kept, fresh)


@kernel
def _take(values: Floats, elapsed: Floats, habits: Floats, kept: Floats, fresh: Floats) -> int:
    count = 0
    for step in range(values.shape[0]):
        periods = elapsed[step]
        for i in range(values.shape[1]):
            total, hold, patience = habits[0, i], habits[1, i], habits[2, i]
            lowest, highest, centre, scale = habits[3, i], habits[4, i], habits[5, i], habits[6, i]
            before, waited, repeats, strayed = kept[0, i], kept[1, i], kept[2, i], kept[3, i]
            x, waited = values[step, i], waited + periods
            present = abs(x) < 1e100
            x = x if present else math.nan
            new = present & ((x != before) | (waited >= hold))
            # A total that falls by half was reset, and one that was away may have been.
            counted = (waited <= 3 * patience) & (abs(x) >= 0.5 * abs(before))
            rate = (x - before) / waited if counted else math.nan
            value = rate if total > 0 else x
            strays = (value < lowest) | (value > highest)
            glitch = strays & (strayed == 0)
            fresh[step, i] = (value - centre) / scale if new & (not glitch) else math.nan
            kept[0, i] = x if present else before
            kept[1, i] = 0.0 if new else waited
            kept[2, i] = (repeats + 1 if x == before else 0.0) if present else repeats
            kept[3, i] = (1.0 if strays else 0.0) if new else strayed
            count += 1 if present else 0
    return count
