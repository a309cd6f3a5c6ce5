"""Forecasting each stream from its own past and from a few other streams."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.state import Saved, Schema

Indexes = NDArray[np.uint32]

# The features of a stream. CYCLE is what its cycles expect, and the others are deviations from
# that: FRESH in this step, NOW the latest that is still of use, then earlier ones.
FRESH, NOW, LAST, BEFORE_LAST, AVERAGE, CYCLE = range(6)
FEATURES = 6

_AVERAGING = 0.2
# The average keeps this close to the values, so that it is over a wild one in a few steps.
_LEASH = 8.0


class Memory(Saved):
    """The recent past of each stream. What a gap has made stale is NaN."""

    schema = Schema(
        latest="latest",
        last="_last",
        before_last="before_last",
        average="_average",
        waited="_waited",
    )

    def __init__(self, usable_steps: Floats) -> None:
        self._usable_steps = usable_steps
        self._kept = np.full((5, usable_steps.size), np.nan)
        self.latest: Floats = self._kept[0]
        """Each stream's latest deviation from its cycles."""
        self._last, self.before_last, self._average, self._waited = self._kept[1:]

    def remember(self, fresh: Floats, expected: Floats, elapsed: Floats, features: Floats) -> None:
        """Fill `features[step, feature, stream]`."""
        _remember(fresh, expected, elapsed, self._usable_steps, self._kept, features)


@dataclass(frozen=True, eq=False)
class Terms:
    """Sparse sums of features, one for each lane: a stream's value less its forecast."""

    starts: Indexes
    """Lane `l` has the terms from `starts[l]` up to `starts[l + 1]`."""
    features: Indexes
    """For each term, its feature times the number of streams, plus its stream."""
    factors: Singles

    def sum(self, features: Floats, residuals: Floats) -> None:
        """Fill `residuals[lane]` from one step's flat features. A stale one leaves a gap."""
        _sum(features, self.starts, self.features, self.factors, residuals)

    def lanes(self) -> Integers:
        """Return the lane of each term."""
        return np.repeat(np.arange(self.starts.size - 1), np.diff(self.starts))


@kernel
def _remember(
    fresh: Floats,
    expected: Floats,
    elapsed: Floats,
    usable_steps: Floats,
    kept: Floats,
    out: Floats,
) -> None:
    for step in range(fresh.shape[0]):
        periods = elapsed[step]
        for i in range(usable_steps.size):
            latest, last, before_last, average = kept[0, i], kept[1, i], kept[2, i], kept[3, i]
            cycle, allowed, waited = expected[step, i], usable_steps[i], kept[4, i] + periods
            x = fresh[step, i] - cycle
            new, on_time = x == x, waited <= allowed
            moved = average + _AVERAGING * (latest - average)
            moved = min(max(moved, latest - _LEASH), latest + _LEASH)
            average = (moved if waited <= 10 * allowed else x) if new else average
            before_last = (last if on_time else math.nan) if new else before_last
            last = (latest if on_time else math.nan) if new else last
            latest, waited = x if new else latest, 0.0 if new else waited
            kept[0, i], kept[1, i], kept[2, i] = latest, last, before_last
            kept[3, i], kept[4, i] = average, waited
            out[step, FRESH, i] = x
            out[step, NOW, i] = latest if waited < allowed else math.nan
            out[step, LAST, i] = last if waited < allowed else math.nan
            out[step, BEFORE_LAST, i] = before_last
            out[step, AVERAGE, i] = average
            out[step, CYCLE, i] = cycle


@kernel
def _sum(values: Floats, starts: Indexes, features: Indexes, factors: Singles, out: Floats) -> None:
    for lane in range(out.size):
        first, end = starts[lane], starts[lane + 1]
        total = 0.0 if end > first else math.nan
        for term in range(first, end):
            total += np.float64(factors[term]) * values[features[term]]
        out[lane] = total
