"""How a stream has changed and since when, judged from its latest scores.

A CUSUM is a poor witness of both. It often leaves zero by chance well before a change, and one
made for a shift also climbs when the spread grows.
"""

import numpy as np
from numpy.typing import NDArray

from edged.detect.changes import DOWN, NOISIER, QUIETER, UP
from edged.kernels.arrays import Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel

# A log-likelihood ratio that the latest scores of an unchanged stream seldom reach.
_CONVINCING = 6.0
# Keeps one or two scores near zero from passing for a quieter stream.
_LEAST_VARIANCE = np.float32(0.05)
_ZERO, _HALF, _ONE, _FOUR = np.array([0, 0.5, 1, 4], np.float32)


def estimate(
    latest_first: Singles, changes: Integers, readings: Integers, intervals: Floats
) -> tuple[Integers, Integers]:
    """Return each stream's change and the busy steps that it has lasted.

    `changes` and `readings` are the local statistic's own account, for when the scores say little.
    """
    ratios, ages = np.zeros((4, changes.size), np.float32), np.ones((4, changes.size), np.int32)
    _likeliest(latest_first, ratios, ages)
    changes = np.where(ratios.max(axis=0) < _CONVINCING, changes, ratios.argmax(axis=0))
    age = ages[changes, np.arange(changes.size)]
    # A change that fills nearly all the latest scores may well be older than they are.
    longer = np.rint(readings * intervals).astype(np.int64)
    older = (age > 0.8 * len(latest_first)) & (longer > len(latest_first))
    return changes, np.where(older, longer, age)


@inlined
def _log(x: np.float32) -> np.float32:
    """Within 3% from 1/20 to 20, and vectorised, which the library's is not."""
    root = np.sqrt(np.sqrt(np.sqrt(x)))
    return np.float32(_FOUR * (root - _ONE / root))


@kernel
def _likeliest(latest_first: Singles, ratios: Singles, ages: NDArray[np.int32]) -> None:
    """For each kind of change and stream, find the age with the best log-likelihood ratio."""
    sums = np.zeros((5, ratios.shape[1]), np.float32)
    counts, totals, squares, shifts, spreads = sums[0], sums[1], sums[2], sums[3], sums[4]
    for back in range(len(latest_first)):
        row = latest_first[back]
        for i in range(row.size):
            x = row[i]
            counts[i] += _ONE if x == x else _ZERO
            totals[i] += x if x == x else _ZERO
            squares[i] += x * x if x == x else _ZERO
        for i in range(row.size):
            count = max(counts[i], _ONE)
            mean, power = totals[i] / count, max(squares[i] / count, _LEAST_VARIANCE)
            spread = _HALF * counts[i] * (power - _ONE - _log(power))
            # Scores that are mostly to one side, as on a steep ramp, are not just noisier.
            noisier = spread if mean * mean < _HALF * power else _ZERO
            shifts[i] = _HALF * totals[i] * abs(mean)
            spreads[i] = noisier if power > 1 else -spread
        _keep_best(shifts, _ONE, back + 1, ratios[UP], ages[UP])
        _keep_best(shifts, -_ONE, back + 1, ratios[DOWN], ages[DOWN])
        _keep_best(spreads, _ONE, back + 1, ratios[NOISIER], ages[NOISIER])
        _keep_best(spreads, -_ONE, back + 1, ratios[QUIETER], ages[QUIETER])


@kernel
def _keep_best(
    signed: Singles, sign: float, age: int, ratios: Singles, ages: NDArray[np.int32]
) -> None:
    for i in range(signed.size):
        ratio, best, its_age = sign * signed[i], ratios[i], ages[i]
        ratios[i], ages[i] = max(ratio, best), age if ratio > best else its_age
