"""ARL0 by splitting, for budgets so long that plain simulation would see no false alarm.

A population of weighted plants stands for the healthy steady state. Every few steps it is drawn
anew from itself: a plant with a high G becomes several lighter ones, and plants with an ordinary G
are thinned out into heavier ones. That changes no expectation, but it keeps as many plants at one
in a million as at one in ten. The rate of false alarms is the weight that passes the limit in a
step, counting each excursion of G once. This is the weighted ensemble method.
"""

import math

import numpy as np

from calib.progress import Tick, in_parallel
from calib.simulation.curve import Curve
from calib.simulation.plants import Plants, Scheme
from calib.simulation.steady_state import memory
from edged.kernels.arrays import Floats, Integers

_POPULATIONS = 4
_BATCHES = 4  # of each population's run, for the standard error


def splitting_curve(scheme: Scheme, arl0: float, steps: int, random: np.random.Generator) -> Curve:
    """Spend about `steps` on the curve up to `arl0`. It is poor far above that."""
    stride = max(memory(scheme.local) // 3, 2)
    # The population must first climb to the limit, which takes longer the rarer that is.
    settling = math.ceil(4 * math.log(arl0) * memory(scheme.local) / stride)
    count = min(max(steps // (_POPULATIONS * 5 * settling * stride), 64), 1024)
    rounds = max(steps // (_POPULATIONS * count * stride) - settling, 2 * settling) // _BATCHES
    edges = np.expm1(np.linspace(0, math.log1p(arl0 / 10), count + 1)) / (arl0 / 10)

    def follow(_task: int, own: np.random.Generator, tick: Tick) -> list[Floats]:
        population = _Population(Plants(scheme, count, own), edges, own)
        population.settle(scheme.settling_steps)
        rises = []
        for _ in range(settling + _BATCHES * rounds):
            rises.append(population.advance(stride))
            tick(1 / (settling + _BATCHES * rounds))
        return [np.hstack(rises[at : at + rounds]) for at in range(settling, len(rises), rounds)]

    batches = [b for part in in_parallel("Limit", follow, _POPULATIONS, random) for b in part]

    def rates(limit: float) -> Floats:
        passed = [weight[(low <= limit) & (limit < high)].sum() for low, high, weight in batches]
        return np.asarray(np.divide(passed, rounds * stride))

    def mean_wait(limit: float) -> float:
        rate = float(rates(limit).mean())
        return 1 / rate if rate else math.inf

    def error(limit: float) -> float:
        return float(rates(limit).std(ddof=1)) * mean_wait(limit) / math.sqrt(len(batches))

    return Curve(
        mean_wait, error, max(float(batch[1].max(initial=0)) for batch in batches), "splitting"
    )


class _Population:
    def __init__(self, plants: Plants, edges: Floats, random: np.random.Generator) -> None:
        self._plants = plants
        self._edges = edges
        self._random = random
        self._weights = np.full(plants.count, 1 / plants.count)
        self._peaks = np.zeros(plants.count)
        """The highest G of each plant's present excursion."""
        self._calm = 0.0

    def settle(self, steps: int) -> None:
        self._calm = float(np.median(self._plants.run(steps)))

    def advance(self, steps: int) -> Floats:
        """Return a column for each peak that rose: from where, to where, and with what weight."""
        g = self._plants.run(steps)
        highest = np.maximum(g.max(axis=0), self._peaks)
        rises = np.stack([self._peaks, highest, self._weights])[:, highest > self._peaks]
        self._peaks = np.where(g[-1] <= self._calm, 0.0, highest)
        self._redraw(g[-1])
        return rises

    def _redraw(self, g: Floats) -> None:
        """Line up the weights by falling G, cut the line at the edges, and draw from each piece."""
        order, pieces = np.argsort(-g, kind="stable"), np.diff(self._edges)
        points = self._edges[:-1] + self._random.random() * pieces
        parents: Integers = order[np.searchsorted(np.cumsum(self._weights[order])[:-1], points)]
        # A parent's first child takes its place, and the others take those of the childless.
        later = np.diff(parents, prepend=-1) == 0
        places = parents.copy()
        places[later] = np.flatnonzero(np.bincount(parents, minlength=g.size) == 0)
        self._plants.copy(parents[later], places[later])
        self._peaks[places] = self._peaks[parents]
        self._weights[places] = pieces
