"""The model of a self-starting statistic: each stream is expected to read as it has before."""

import math
from statistics import NormalDist

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel
from edged.model.protocol import Comparison
from edged.model.unfitted import UnfittedModel
from edged.state import Schema

_MOST_REFERENCES = 512
_RANK_CELLS = 4000
_MODULUS, _MULTIPLIER = 2**31 - 1, 48271  # Park and Miller's generator
_QUARTILES_A_SPREAD = 1.349  # of a normal distribution


class RankModel(UnfittedModel):
    """Scores each value by its rank in a reference of the stream's past, ties broken at random.

    A full reference drops a value at random, not its oldest. Only then are the ranks of a healthy
    stream independent, as the limit assumes.
    """

    schema = UnfittedModel.schema | Schema(references="_past", counts="_counts", seed="_seed")

    def __init__(self, size: int, reference_size: int, seed: int) -> None:
        super().__init__(size)
        self._least = reference_size
        self._past = np.zeros((size, _MOST_REFERENCES))  # oldest first
        self._counts = np.zeros(size, np.int64)
        self._seed = np.array([seed % (_MODULUS - 1) + 1])
        self._suspects = np.zeros(size, np.bool_)  # whose references stay as they are
        cells = (np.arange(_RANK_CELLS) + 0.5) / _RANK_CELLS
        self._normal = np.array([NormalDist().inv_cdf(cell) for cell in cells], np.float32)

    def score(self, values: Floats, time: float, scores: Singles) -> tuple[int, int]:
        self._note(values, scores)
        references = self._past, self._counts, self._suspects
        return _rank(values, *references, self._least, self._seed, self._normal, scores[0])

    def is_settling(self) -> Flags:
        return self._counts < self._least

    def pin(self, streams: Integers, readings: Integers) -> None:
        super().pin(streams, readings)
        # What is left must not be so short that its own error passes for a fault.
        spare = np.clip(self._counts[streams] - self._least, 0, self._counts[streams] // 2)
        self._counts[streams] -= np.minimum(readings, spare)

    def suspect(self, streams: Integers) -> None:
        self._suspects[:] = False
        self._suspects[streams] = True

    def leeway(self, streams: Integers) -> Floats:
        """A pinned reference keeps its own error, which is about this."""
        return np.asarray(1 / np.sqrt(np.maximum(self._counts[streams], 1)))

    def relearn(self, streams: Integers, quieter: Flags, stuck: Flags) -> None:
        self._counts[streams] = 0

    def compare(self, streams: Integers) -> Comparison:
        low, middle, high = quartiles = np.full((3, streams.size), np.nan)
        _quartiles(self._past, self._counts, streams, self._least, quartiles)
        return self._compared(streams, middle, (high - low) / _QUARTILES_A_SPREAD)


@kernel
def _quartiles(past: Floats, counts: Integers, streams: Integers, least: int, out: Floats) -> None:
    for k in range(streams.size):
        count = counts[streams[k]]
        if count >= least:
            ordered = np.sort(past[streams[k], :count])
            for quarter in range(3):
                out[quarter, k] = ordered[(quarter + 1) * count // 4]


@inlined
def _uniform(seed: Integers) -> float:
    seed[0] = seed[0] * _MULTIPLIER % _MODULUS
    return float(seed[0] / _MODULUS)


@kernel
def _rank(
    values: Floats,
    past: Floats,
    counts: Integers,
    suspects: Flags,
    least: int,
    seed: Integers,
    normal: Singles,
    scores: Singles,
) -> tuple[int, int]:
    present = scored = 0
    for i in range(values.size):
        x, reference = values[i], past[i, : counts[i]]
        scores[i] = math.nan
        if not abs(x) < math.inf:
            continue
        present += 1
        if reference.size >= least:
            below = tied = 0
            for k in range(reference.size):
                below += 1 if reference[k] < x else 0
                tied += 1 if reference[k] == x else 0
            rank = (below + (tied + 1) * _uniform(seed)) / (reference.size + 1)
            scores[i] = normal[int(rank * normal.size)]
            scored += 1
            if suspects[i]:
                continue
        if reference.size < _MOST_REFERENCES:
            past[i, reference.size], counts[i] = x, reference.size + 1
            continue
        later = reference[int(_uniform(seed) * (reference.size + 1)) :]
        for k in range(later.size - 1):
            later[k] = later[k + 1]
        if later.size:  # or else the value dropped is x
            later[-1] = x
    return present, scored
