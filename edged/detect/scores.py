"""Turning raw values into N(0, 1) scores when there is no history to fit."""

import math
from statistics import NormalDist

import numpy as np

from edged.detect.arrays import Flags, Floats, Integers, Restorable, Singles
from edged.detect.jit import inlined, kernel

# Scores are capped here so that no sum of them can overflow.
_LARGEST = 1e4
_RELEARN_READINGS = 20
_MOST_REFERENCES = 512
_RANK_CELLS = 4000
_MODULUS, _MULTIPLIER = 2**31 - 1, 48271  # Park and Miller's generator
# Standard errors of a held reference that are put down to chance and not to a fault.
_REFERENCE_ERRORS = 1.25


class Learner(Restorable):
    """What knows each stream's normal, and must keep a fault out of it."""

    def __init__(self, size: int) -> None:
        self.frozen = np.zeros(size, np.bool_)
        """Streams that are in a fault, which must not be learnt as normal."""

    def relearn(self) -> None:
        """Take what comes next as normal."""
        raise NotImplementedError

    def unlearn(self, streams: Integers, readings: Integers) -> None:
        """Hear that so many of these streams' latest readings belong to a fault."""

    def lose_track(self, streams: Flags) -> None:
        """Hear that these streams' next readings do not continue their last ones."""

    def bias(self) -> Singles | float:
        """Return how far from 0 a healthy stream's scores may stay while it is frozen."""
        return 0.0


class Scorer(Learner):
    def score(self, values: Floats, scores: Singles) -> tuple[int, int]:
        """Fill `scores`, NaN for no evidence. Return how many values and scores there are."""
        raise NotImplementedError


class StandardScorer(Scorer):
    """Values are scores as they stand, until `relearn` starts a running mean and variance."""

    saved = ("frozen", "_moments", "_relearnt")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._moments = np.zeros((3, size))  # count, mean, sum of squared deviations
        self._relearnt = False

    def score(self, values: Floats, scores: Singles) -> tuple[int, int]:
        if self._relearnt:
            return _standardise(values, self._moments, self.frozen, scores)
        present = _cap(values, scores)
        return present, present

    def relearn(self) -> None:
        self._moments[:] = 0
        self._relearnt = True

    def bias(self) -> Singles | float:
        return _reference_error(self.frozen, self._moments[0]) if self._relearnt else 0.0


class RankScorer(Scorer):
    """Scores each value by its rank in a reference of the stream's past, ties broken at random.

    A full reference drops a value at random, not its oldest. Only then are the ranks of a healthy
    stream independent, as the limit assumes.
    """

    saved = ("frozen", "_past", "_counts", "_held", "_seed")

    def __init__(self, size: int, reference_size: int, seed: int) -> None:
        super().__init__(size)
        self._least = reference_size
        self._past = np.zeros((size, _MOST_REFERENCES))  # oldest first
        self._counts = np.zeros(size, np.int64)
        # A reference that is held keeps its error, so only streams known to be faulty hold theirs.
        self._held = np.zeros(size, np.bool_)
        self._seed = np.array([seed % (_MODULUS - 1) + 1])
        cells = (np.arange(_RANK_CELLS) + 0.5) / _RANK_CELLS
        self._normal = np.array([NormalDist().inv_cdf(cell) for cell in cells], np.float32)

    def score(self, values: Floats, scores: Singles) -> tuple[int, int]:
        self._held &= self.frozen
        references = self._past, self._counts, self._held
        return _rank(values, *references, self._least, self._seed, self._normal, scores)

    def relearn(self) -> None:
        self._counts[:] = 0

    def unlearn(self, streams: Integers, readings: Integers) -> None:
        spare = np.maximum(self._counts[streams] - self._least, 0) * ~self._held[streams]
        self._counts[streams] -= np.minimum(readings, spare)
        self._held[streams] = True

    def bias(self) -> Singles:
        return _reference_error(self._held, self._counts)


def _reference_error(held: Flags, readings: Floats | Integers) -> Singles:
    return np.asarray(held * _REFERENCE_ERRORS / np.sqrt(np.maximum(readings, 1)), np.float32)


@kernel
def _cap(values: Floats, scores: Singles) -> int:
    present = 0
    for i in range(values.size):
        x = values[i]
        finite = abs(x) < math.inf
        scores[i] = min(max(x, -_LARGEST), _LARGEST) if finite else math.nan
        present += 1 if finite else 0
    return present


@kernel
def _standardise(
    values: Floats, moments: Floats, frozen: Flags, scores: Singles
) -> tuple[int, int]:
    present = scored = 0
    for i in range(values.size):
        scores[i] = math.nan
        if not abs(values[i]) < math.inf:
            continue
        present += 1
        count = moments[0, i]
        deviation = min(max(values[i], -1e100), 1e100) - moments[1, i]
        if count >= _RELEARN_READINGS:
            # One imagined reading of unit variance keeps a constant stream finite.
            spread = math.sqrt((moments[2, i] + 1) / (count - 2) * (1 + 1 / count))
            scores[i] = min(max(deviation / spread, -_LARGEST), _LARGEST)
            deviation = min(max(deviation, -5 * spread), 5 * spread)
            scored += 1
        if not frozen[i]:
            moments[0, i] = count + 1
            moments[1, i] += deviation / (count + 1)
            moments[2, i] += deviation * deviation * count / (count + 1)
    return present, scored


@inlined
def _uniform(seed: Integers) -> float:
    seed[0] = seed[0] * _MULTIPLIER % _MODULUS
    return float(seed[0] / _MODULUS)


@kernel
def _rank(
    values: Floats,
    past: Floats,
    counts: Integers,
    held: Flags,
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
            if held[i]:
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
