"""Measures of a series that a few wild values do not sway, and its folds."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers

FOLDS = 5

# Places spread evenly at every scale, so that a sample misses no part of any cycle.
_SAMPLE = np.sort(np.arange(8192) * (np.sqrt(5) - 1) / 2 % 1)
SAMPLED_ABOVE = 4 * _SAMPLE.size


def fold_edges(present: Flags) -> Integers:
    """Return the first row of each fold, and the end. The folds have equally many readings."""
    rows = np.flatnonzero(present)
    return np.array([0, *rows[np.arange(1, FOLDS) * rows.size // FOLDS], present.size])


def folds_between(edges: Integers) -> list[slice]:
    return [slice(*ends) for ends in pairwise(edges.tolist())]


def leaving_out(by_fold: Floats) -> Floats:
    """Return the total without each fold, and then with all."""
    total = by_fold.sum(axis=0)
    return np.concatenate([total - by_fold, total[None]])


def finite(values: Floats) -> Floats:
    present = np.isfinite(values)
    return np.asarray(values.flatten() if present.all() else values[present])


def quantiles(values: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Return the nearest values of a series with no gaps, or of a sample if it is long."""
    if values.size > SAMPLED_ABOVE:
        values = values[(_SAMPLE * values.size).astype(np.int64)]
    places = np.rint(np.asarray(shares) * (values.size - 1)).astype(np.int64)
    return np.asarray(np.sort(values)[places])


def trimmed(values: Floats, share: float) -> Floats:
    """Return a series with this share at each end brought in to the rest."""
    low, high = quantiles(finite(values), (share, 1 - share))
    return np.asarray(np.clip(values, low, high))


def scatter(deviations: Floats, resolution: float) -> float:
    """Return a standard deviation. A rounded or spiky series gets one too, a constant none."""
    sizes = np.abs(deviations)
    usual, rare = quantiles(sizes, (0.95, 0.999))
    return float(max(1.28 * np.minimum(sizes, usual).mean(), 0.3 * resolution, rare / 100))


def in_blocks(values: Floats, length: int) -> Floats:
    return values[: values.size // length * length].reshape(-1, length)


def persistence(scores: Floats, longest: int = 120) -> float:
    """Return how many of these scores in a row say as much as one independent score would."""
    clipped = np.clip(scores, -3, 3)
    lengths = [n for n in (4, 12, 40, 120) if n <= longest and 8 * n <= scores.size]
    sums = np.cumsum(np.append(0, clipped))
    variances = [clipped.var(), *(np.diff(sums[::n]).var() / n for n in lengths)]
    return float(max(variances) / max(variances[0], 0.5))
