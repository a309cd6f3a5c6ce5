"""ARL0 for more streams than can be simulated through time, from a plant with fewer.

Two plants whose G is above the limit for the same share of the time have nearly the same ARL0,
since an excursion of G lasts about as long in both. That share needs no simulation through time:
at any one step the streams' W are independent draws from the quantile table.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from calib.progress import Tick, in_parallel
from calib.simulation.curve import Curve
from calib.simulation.plants import BLOCK_VALUES, Scheme
from edged.kernels.arrays import Floats

_TASKS = 8
_DRAWS = 12_000
# Of log ARL0: the noise of the draws and of the table, and how far excursions differ.
_ERROR = 0.25


def scaled_curve(
    large: Scheme, small: Scheme, known: Curve, arl0: float, random: np.random.Generator
) -> Curve:
    """Carry the curve that is `known` for the small plant over to the large, up to `arl0`."""
    (g, rarity), (small_g, small_rarity) = (tail(s, arl0, random) for s in (large, small))

    def via_small(of: Callable[[float], float]) -> Callable[[float], float]:
        return lambda limit: of(np.interp(np.interp(limit, g, rarity), small_rarity, small_g))

    error = via_small(lambda limit: math.hypot(known.error(limit), _ERROR))
    return Curve(via_small(known.arl0), error, float(g[-1]), known.method, small.size)


def tail(scheme: Scheme, rarest: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return rising values of a healthy G, and -log of the chance that G is as high or higher.

    The depth of a W is -log of its own such chance. The j-th highest of a step lies deeper than
    the next by a standard exponential divided by j (Rényi). Stretching those gaps pushes the
    highest k streams up, for k from one to all, and each draw is weighted back by how much likelier
    that made it.
    """
    ranks = np.arange(1, scheme.size + 1)
    tops = np.unique(np.geomspace(1, scheme.size, 7).astype(int)).repeat(3)
    divergences = np.resize([0.05, 0.35, 0.8], tops.size) * math.log(rarest)
    shapes = np.minimum(tops[:, None] / ranks, 1)
    strengths = np.array([_strength(*pair) for pair in zip(shapes, divergences, strict=True)])
    rates = 1 - strengths[:, None] * shapes
    log_norms = np.log(rates).sum(axis=1)
    each = _DRAWS // (_TASKS * tops.size)

    def draw(_task: int, own: np.random.Generator, tick: Tick) -> Floats:
        statistic, found = scheme.choice.build(scheme.distribution, scheme.size), []
        block = max(BLOCK_VALUES // scheme.size, 1)
        for rate in rates:
            mean_gaps = 1 / (rate * ranks)
            for rows in np.diff([*range(0, each, block), each]):
                gaps = own.standard_exponential((rows, scheme.size)) * mean_gaps
                depths = gaps[:, ::-1].cumsum(axis=1)
                w = scheme.distribution.exceeded_with(np.exp(-depths)).astype(np.float32)
                g = np.empty(rows)
                statistic.combine(w, w, g)
                log_ratios = log_norms + strengths * depths[:, ::-1].cumsum(axis=1)[:, tops - 1]
                found.append([g, tops.size * np.exp(-logsumexp(log_ratios, axis=1))])
            tick(1 / tops.size)
        return np.hstack(found)

    g, weights = np.hstack(in_parallel(f"Tail of {scheme.size:,} streams", draw, _TASKS, random))
    falling = np.argsort(-g, kind="stable")
    return g[falling][::-1], -np.log(weights[falling].cumsum() / g.size)[::-1]


def _strength(shape: Floats, divergence: float) -> float:
    """Return the stretch whose draws have this Kullback-Leibler divergence from healthy ones."""

    def excess(strength: float) -> float:
        tilt = strength * shape
        return float(np.sum(tilt / (1 - tilt) + np.log1p(-tilt))) - divergence

    return float(brentq(excess, 0, 0.999))
