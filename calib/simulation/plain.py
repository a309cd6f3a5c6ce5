"""ARL0 by plain simulation, for budgets short enough to see hundreds of false alarms."""

import math
from functools import cache

import numpy as np

from calib.progress import Tick, in_parallel
from calib.simulation.curve import Curve
from calib.simulation.plants import Plants, Scheme
from edged.kernels.arrays import Floats

_TASKS = 8
_STREAMS_SIDE_BY_SIDE = 1024


def plain_curve(scheme: Scheme, steps: int, random: np.random.Generator) -> Curve:
    """Run healthy plants for about `steps` in all, and never stop them.

    Every step of such a path is a start from the steady state, so ARL0 is the mean wait from a
    step to the next G above the limit.
    """
    long_enough = steps // (_TASKS * 15 * scheme.settling_steps)
    count = max(min(_STREAMS_SIDE_BY_SIDE // scheme.size, long_enough), 1)

    def follow(_task: int, own: np.random.Generator, tick: Tick) -> Floats:
        plants = Plants(scheme, count, own)
        plants.run(scheme.settling_steps)
        length, stretch, path = steps // (_TASKS * count), 4 * plants.block_steps, []
        for start in range(0, length, stretch):
            path.append(plants.run(min(stretch, length - start)))
            tick(len(path[-1]) / length)
        return np.concatenate(path).T.ravel()

    g = np.concatenate(in_parallel("Limit", follow, _TASKS, random))

    def gaps(limit: float) -> Floats:
        above = np.flatnonzero(g > limit)
        return np.diff(above, append=above[:1] + float(g.size))  # the paths are joined in a ring

    @cache  # searches for several limits begin alike
    def arl0(limit: float) -> float:
        gap = gaps(limit)
        return float(np.einsum("i,i", gap, gap) + g.size) / (2 * g.size) if gap.size else math.inf

    def error(limit: float) -> float:
        gap, mean = gaps(limit), arl0(limit)
        return math.sqrt(np.sum((gap * ((gap + 1) / (2 * mean) - 1)) ** 2)) / g.size

    return Curve(arl0, error, float(g.max()), "plain")
