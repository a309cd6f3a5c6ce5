"""Made-up sensors of each kind, and pasts of them."""

import numpy as np

from edged.learn.past import Past

MONDAY = 1767571200.0  # 2026-01-05T00:00Z


def wander(rng, count, memory):
    """Noise of unit spread that forgets its past over `memory` readings."""
    keep = np.exp(-np.arange(6 * memory) / memory)
    return np.convolve(
        rng.normal(size=count + keep.size - 1), keep / np.hypot.reduce(keep), "valid"
    )


def spells(rng, count, codes, length):
    """The codes in turn, each for about `length` readings."""
    lengths = np.ceil(length * rng.lognormal(0, 0.4, count)).astype(int)
    return np.resize(np.array(codes, float), count)[np.cumsum(lengths).searchsorted(range(count))]


def with_codes(rng, values, codes, longest=3, every=123):
    values = values.copy()
    for turn, start in enumerate(range(every // 3, values.size - longest, every // len(codes))):
        values[start : start + rng.integers(1, longest + 1)] = codes[turn % len(codes)]
    return values


def past_of(values, period_s=60.0, kept=None, timezone="UTC", start=MONDAY):
    """`kept` marks the steps that a store has kept."""
    values = np.asarray(values, float)
    values = values[:, None] if values.ndim == 1 else values
    rows = np.arange(len(values)) if kept is None else np.flatnonzero(kept)
    follows = np.diff(rows, prepend=-2) == 1
    return Past(period_s, timezone, start + period_s * rows, values[rows], follows)


def bursts(count, every):
    return np.arange(count) % every < 8
