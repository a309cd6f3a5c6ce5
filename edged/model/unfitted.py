"""What the models of a bundle without history share: they know a stream only by its readings."""

import math

import numpy as np

from edged.kernels.arrays import Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.model.protocol import Comparison, Model
from edged.state import Schema

LARGEST_SCORE = 1e4
"""So that no sum of scores can overflow."""

# Coarse rounding seldom gives so many equal readings in a row.
_STUCK_REPEATS = 10


class UnfittedModel(Model):
    schema = Model.schema | Schema(reading="readings", repeats="_repeats")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.readings = np.full(size, np.nan)
        self._repeats = np.zeros(size, np.float32)

    def stuck_for(self, streams: Integers) -> Floats:
        repeats = self._repeats[streams].astype(np.float64)
        return np.where(repeats >= _STUCK_REPEATS, repeats, 0.0)

    def _note(self, values: Floats, scores: Singles) -> int:
        """Take a step's values, and fill `scores` with them as they stand. Count them."""
        return _note(values, self.readings, self._repeats, scores)

    def _compared(self, streams: Integers, expected: Floats, spread: Floats) -> Comparison:
        still = np.zeros(streams.size)
        return Comparison(self.readings[streams], expected, spread, still, still + 1)


@kernel
def _note(values: Floats, readings: Floats, repeats: Singles, scores: Singles) -> int:
    present, out = 0, scores[0]
    for i in range(values.size):
        x, before, run = values[i], readings[i], repeats[i]
        finite = abs(x) < math.inf
        out[i] = min(max(x, -LARGEST_SCORE), LARGEST_SCORE) if finite else math.nan
        readings[i] = x if finite else before
        repeats[i] = (run + np.float32(1) if x == before else np.float32(0)) if finite else run
        present += 1 if finite else 0
    return present
