"""Learning a new normal from the readings that follow, so that a few wild ones cannot spoil it."""

from typing import Any

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers
from edged.kernels.jit import kernel
from edged.state import Saved, Schema

SETTLING = 20
"""The first readings give no evidence: their median is where learning starts."""
LEARNT = 3000
"""After so many, what error is left is too small for any statistic to see."""
MEAN_SIZE = 0.797
"""Of a standard normal value."""

# In spreads: what lies further out is a glitch or a new fault, and counts as this.
_CLIP = 4.0
# A spread from few readings may be far too small, which would raise false alarms. So it starts
# this much wider, and the readings that follow wear that off.
_MARGIN = 1.2


class Relearning(Saved):
    """Moves the given levels and spreads, which have one entry for each lane."""

    schema = Schema(readings="_counts", least_spread="_least", noted="_noted")

    def __init__(self, level: Floats, spread: Floats) -> None:
        self._level, self._spread = level, spread
        self._counts = np.full(level.size, LEARNT, np.int16)
        self._least = np.zeros(level.size, np.float32)
        self._first = np.zeros((SETTLING, level.size))  # takes no memory until it is written
        self._noted = np.zeros(level.size, np.int8)  # it counts round the second SETTLING
        self.settling = np.zeros(level.size, np.bool_)
        self.active = False

    def start(self, lanes: Integers, least_spread: Floats | float) -> None:
        self._counts[lanes], self._least[lanes], self.settling[lanes] = 0, least_spread, True
        self._noted[lanes] = 0
        self.active |= lanes.size > 0

    def note(self, residuals: Floats, lanes: Integers) -> None:
        """Remember these lanes' latest residuals, in case they turn out to be normal."""
        lanes = lanes[~(self.settling[lanes] | np.isnan(residuals[lanes]))]
        noted = self._noted[lanes]
        self._first[noted % SETTLING, lanes] = residuals[lanes]
        self._noted[lanes] = np.where(noted + 1 < 2 * SETTLING, noted + 1, SETTLING)

    def keep_noted(self, lanes: Integers) -> None:
        """Forget what was noted of all other lanes."""
        kept = self._noted[lanes]
        self._noted[:] = 0
        self._noted[lanes] = kept

    def start_from_noted(self, lanes: Integers, least_spread: float) -> None:
        noted = np.minimum(self._noted[lanes], SETTLING - 1)
        self.start(lanes, least_spread)
        self._counts[lanes] = noted

    def stop(self, lanes: Integers) -> None:
        self._counts[lanes] = LEARNT

    def learn(self, residuals: Floats, pinned: Flags) -> Integers:
        """Take one step. Return the lanes that have just settled."""
        kept = self._level, self._spread, self._counts, self._least, self._first
        self.active = bool(_learn(residuals, pinned, *kept))
        settled = np.flatnonzero(self.settling & (self._counts == SETTLING))
        if settled.size:
            first = self._first[:, settled]
            level = self._level[settled] = np.median(first, axis=0)
            sizes = np.abs(first - level)
            # The quarter that is farthest out may be error codes.
            sizes = np.minimum(sizes, _CLIP * np.quantile(sizes, 0.75, axis=0))
            spread = _MARGIN * sizes.mean(axis=0) / MEAN_SIZE
            self._spread[settled] = np.maximum(spread, self._least[settled])
            self.settling[settled] = False
        return settled

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"first": self._first[:, self.settling | (self._noted > 0)]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if (self._counts < 0).any():
            raise ValueError("impossible counts")
        self.settling[:], self.active = self._counts < SETTLING, bool(self._counts.min() < LEARNT)
        if snapshot["first"] is not None:
            self._first[:, self.settling | (self._noted > 0)] = snapshot["first"]


@kernel
def _learn(
    residuals: Floats,
    pinned: Flags,
    level: Floats,
    spread: Floats,
    counts: Any,
    least: Any,
    first: Floats,
) -> int:
    learning = 0
    for i in range(residuals.size):
        r, count = residuals[i], counts[i]
        learning += 1 if count < LEARNT else 0
        if r != r or count >= LEARNT or (pinned[i] and count >= SETTLING):
            continue
        counts[i] = count + 1
        if count < SETTLING:
            first[count, i] = r
            continue
        off = min(max(r - level[i], -_CLIP * spread[i]), _CLIP * spread[i])
        level[i] += off / (count + 1)
        moved = spread[i] + (abs(off) / MEAN_SIZE - spread[i]) / (count + 1)
        spread[i] = max(moved, np.float64(least[i]))
    return learning
