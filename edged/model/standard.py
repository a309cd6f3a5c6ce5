"""The paper's model: each stream is N(0, 1), until it is told to learn another level and spread."""

import math

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.model.protocol import Comparison
from edged.model.relearning import Relearning
from edged.model.unfitted import LARGEST_SCORE, UnfittedModel
from edged.state import Schema

# A sensor's own units may be far finer than 1, but a constant must still give finite scores.
_LEAST_SPREAD = 0.02
_LARGEST_VALUE = 1e100


class StandardModel(UnfittedModel):
    schema = UnfittedModel.schema | Schema(
        level="_level", spread="_spread", relearnt="_relearnt", relearning="_relearning"
    )

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._level, self._spread = np.zeros(size), np.ones(size)
        self._relearnt = False
        self._relearning = Relearning(self._level, self._spread)

    def score(self, values: Floats, time: float, scores: Singles) -> tuple[int, int]:
        present = self._note(values, scores)
        if not self._relearnt:
            return present, present
        relearning = self._relearning
        scored = _standardise(values, self._level, self._spread, relearning.settling, scores)
        if relearning.active:
            tame = np.where(np.isfinite(values), values, np.nan)
            relearning.learn(tame.clip(-_LARGEST_VALUE, _LARGEST_VALUE), self.pinned)
        return present, scored

    def relearn(self, streams: Integers, quieter: Flags, stuck: Flags) -> None:
        self._relearnt = True
        self._relearning.start(streams, _LEAST_SPREAD)

    def is_settling(self) -> Flags:
        return self._relearning.settling

    def compare(self, streams: Integers) -> Comparison:
        expected = np.where(self._relearning.settling[streams], np.nan, self._level[streams])
        return self._compared(streams, expected, self._spread[streams])


@kernel
def _standardise(
    values: Floats, level: Floats, spread: Floats, settling: Flags, scores: Singles
) -> int:
    scored, out = 0, scores[0]
    for i in range(values.size):
        known = (abs(values[i]) < math.inf) & (not settling[i])
        x = (min(max(values[i], -_LARGEST_VALUE), _LARGEST_VALUE) - level[i]) / spread[i]
        out[i] = min(max(x, -LARGEST_SCORE), LARGEST_SCORE) if known else math.nan
        scored += 1 if known else 0
    return scored
