"""The healthy steady-state distribution of W, as a quantile table with an exponential tail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from edged.kernels.arrays import Floats


@dataclass(frozen=True, eq=False)
class Distribution:
    levels: Floats
    """W at evenly spaced values of -log P(W > level), from 0 to `depth`."""
    depth: float
    tail_scale: float
    """Past the table, W grows by this much each time its chance falls by a factor e."""

    @cached_property
    def depths(self) -> Floats:
        return np.linspace(0.0, self.depth, self.levels.size)

    def exceeded_with(self, chance: ArrayLike) -> Floats:
        """Return the level that a healthy W exceeds with each chance."""
        depth = -np.log(np.asarray(chance, dtype=np.float64))
        tail = self.tail_scale * np.maximum(depth - self.depth, 0.0)
        return np.asarray(np.interp(depth, self.depths, self.levels) + tail)

    def level(self, chance: float) -> float:
        return float(self.exceeded_with(chance))

    def expected(self, live: int, size: int) -> Floats:
        """Return the paper's q for `live` streams, after zeros for the rest of `size`."""
        quantiles = np.zeros(size)
        quantiles[size - live :] = self.exceeded_with(1 - positions(live))
        return quantiles


def positions(streams: int) -> Floats:
    """Return the paper's p: the quantile that each order statistic stands for."""
    return (np.arange(1, streams + 1) - 0.75) / (streams - 0.5)
