"""Each stream's day and week, only as detailed as the other parts of the past bear out."""

from functools import cache

import numpy as np

from edged.kernels.arrays import Flags, Floats, Singles
from edged.model.clock import DAY_S, WEEK_S
from edged.model.parameters import WEEK_PARTS

_DAY_PARTS = WEEK_PARTS // 7
_FOLDS = 4
# A cycle must have come round about twice.
LEAST_SPANS_S = 2 * DAY_S, 13 * DAY_S
# Which days are alike: for the day all, and for the week the working days, or none.
_ALIKE = ([0] * 7,), ([0] * 5 + [1] * 2, list(range(7)))
_WIDTHS = 8, 4, 2, 1, 0.4  # of the smoothing, in parts
# The share of the variance that a cycle must explain, and that more detail must add.
_GAIN, _GAIN_FOR_DETAIL = 0.03, 0.003


def learn_cycles(values: Floats, times: Floats, seconds: Floats, period_s: float) -> Singles:
    """Return `week[part, stream]`, around 0, from values of about unit spread."""
    span_s, size = times[-1] - times[0] + period_s, values.shape[1]
    week = np.zeros((_FOLDS + 1, 7, _DAY_PARTS, size), np.float32)
    stages = [alike for alike, least in zip(_ALIKE, LEAST_SPANS_S, strict=True) if span_s >= least]
    if not stages or 4 * period_s > DAY_S:
        return np.zeros((WEEK_PARTS, size), np.float32)
    sums, counts, plain = _by_fold(values, times, seconds)
    # Each fold is judged by a cycle from the others. The last row is from all of them.
    other_sums, other_counts = (
        np.concatenate([one.sum(axis=0) - one, one.sum(axis=0)[None]]) for one in (sums, counts)
    )

    def error(week: Singles) -> Floats:
        saved = week[:_FOLDS] * (week[:_FOLDS] * counts - 2 * sums)
        return np.asarray(plain + saved.sum(axis=(0, 1, 2)))

    for stage in stages:
        before, to_beat = week, (1 - _GAIN) * error(week)
        for alike in map(np.array, stage):
            groups = (alike == np.unique(alike)[:, None]).astype(np.float32)
            by_day = np.stack([other_sums - before * other_counts, other_counts])
            left_and_seen = np.einsum("gd,kfdps->kfgps", groups, by_day)
            for width in (one for one in _WIDTHS if 3 * one * WEEK_S / WEEK_PARTS > period_s):
                smooth_left, smooth_seen = _bell(width) @ left_and_seen
                tried = before + (smooth_left / (smooth_seen + 1e-3))[:, alike]
                better = (its := error(tried)) < to_beat
                week = np.where(better, tried, week)
                to_beat = np.where(better, (1 - _GAIN_FOR_DETAIL) * its, to_beat)
    slips = _is_a_machines(week[-1].reshape(-1, size))
    return np.asarray(np.where(slips, before, week)[-1].reshape(-1, size))


def _is_a_machines(week: Singles) -> Flags:
    """Tell a short cycle that nearly divides the week, and will slip out of it."""
    power = np.abs(np.fft.rfft(week - week.mean(axis=0), axis=0)) ** 2
    times = power.argmax(axis=0)
    return np.asarray((times > 14) & (times % 7 > 0) & (3 * power.max(axis=0) > power.sum(axis=0)))


def _by_fold(values: Floats, times: Floats, seconds: Floats) -> tuple[Singles, Singles, Floats]:
    """Return sums and counts by fold, day and part, around each fold's mean, and the squares."""
    days = ((times - times[0]) // DAY_S).astype(np.int64)
    folds = days * min(_FOLDS, days[-1] + 1) // (days[-1] + 1)
    cells = folds * WEEK_PARTS + (seconds * (WEEK_PARTS / WEEK_S)).astype(np.int64) % WEEK_PARTS
    sums, counts = np.zeros((2, _FOLDS * WEEK_PARTS, values.shape[1]), np.float32)
    squares = np.zeros(values.shape[1])
    for stream, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        fold, known = folds[rows], column[rows]
        means = np.bincount(fold, known, _FOLDS) / np.maximum(np.bincount(fold, None, _FOLDS), 1)
        known = known - means[fold]
        sums[:, stream] = np.bincount(cells[rows], known, len(sums))
        counts[:, stream] = np.bincount(cells[rows], None, len(sums))
        squares[stream] = known @ known
    shape = _FOLDS, 7, _DAY_PARTS, -1
    return sums.reshape(shape), counts.reshape(shape), squares


@cache
def _bell(width: float) -> Singles:
    apart = np.abs(np.arange(_DAY_PARTS)[:, None] - np.arange(_DAY_PARTS))
    apart = np.minimum(apart, _DAY_PARTS - apart) / width
    # The far tails would be subnormal, which is slow.
    return np.asarray(np.where(apart < 5, np.exp(-(apart**2) / 2), 0), np.float32)
