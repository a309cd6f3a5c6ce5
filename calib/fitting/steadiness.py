"""Telling steady streams from restless ones, and what follows from that.

A steady stream is as noisy in one hour as in the next. Then a lasting change is news, however
small. In a restless one, spells of calm and of noise come and go, and only sharp changes count.
"""

from dataclasses import dataclass

import numpy as np

from calib.fitting.measures import SAMPLED_ABOVE, finite, in_blocks, quantiles
from edged.kernels.arrays import Floats

LEAST_STEPS = 2000
"""A shorter history cannot show that a stream is steady."""

# Of a stream's clustering times the plant's median. A plant's streams tend to be alike.
_RESTLESS_ABOVE = 3.0


@dataclass(frozen=True)
class Steadiness:
    name: str
    following: float
    """The share of each surprise by which level and spread move at least, even in an incident."""
    level_shift: float
    forecast_shift: float
    spread_shift: float
    """The smallest shift that each kind of lane looks for, in standard deviations."""
    usual_chance: float
    """A lane's 99th percentile is weighed down to what an ideal W passes with this chance."""


STEADY = Steadiness("steady", 0.0, 2.0, 1.5, 1.0, 0.014)
UNPROVEN = Steadiness("unproven", 0.002, 4.0, 3.0, 3.0, 0.014)
RESTLESS = Steadiness("restless", 0.025, 4.0, 3.0, 5.0, 0.1)


def clustering(residuals: Floats, resolution: float, random: np.random.Generator) -> float:
    """Return how much large residuals keep together: 1 if not at all, NaN for a constant."""
    values = finite(residuals)
    if values.size < 100 or not np.ptp(values):
        return np.nan
    values += resolution * (random.random(values.size) - 0.5)
    length = min(100, values.size // 20)
    blocks = in_blocks(values, length)
    blocks = blocks[:: 1 + values.size // SAMPLED_ABOVE]
    # A level that drifts is not restless, so each block is measured from its own.
    sizes = np.abs(blocks - np.median(blocks, axis=1, keepdims=True)).ravel()
    ranks = np.searchsorted(quantiles(sizes, np.linspace(0, 1, 17)[1:-1]), sizes).astype(np.float64)
    return float(length * in_blocks(ranks, length).mean(axis=1).var() / max(ranks.var(), 1e-9))


def classify(clusterings: Floats, steps: int) -> list[Steadiness]:
    known = finite(clusterings)
    usual = float(np.median(known)) if known.size else 1.0
    restless = np.nan_to_num(clusterings, nan=usual) * usual > _RESTLESS_ABOVE
    calm = STEADY if steps >= LEAST_STEPS else UNPROVEN
    return [RESTLESS if one else calm for one in restless]
