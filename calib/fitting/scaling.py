"""The last stage: scaling all evidence down until G, out of fold, passes h seldom enough.

This has the effect of a higher limit, and leaves h and the levels that name a stream as simulated.
Like the simulation of h, it counts excursions of G. The incidents are counted by the engine, in
`trial.py`.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calib.calibrate import limit_at
from edged.detect.calibration import Bundle
from edged.kernels.arrays import Floats, Integers, Singles

LEAST_ALARMS = 3
"""A history tests the budget if it is long enough for so many false alarms."""

# Weights and tables have seen the whole history, so it flatters them a little.
_AIM = 0.8
# And it flatters them a lot when it is not much longer than this.
_FLATTERING_STEPS = 100
_STEP, _LEAST_SCALE = 0.94, 1e-3
_CALM_STEPS = 5
# How far back the tail's growth is measured, and what of it may be chance.
_TAIL_SPAN, _CHANCE_GROWTH = 8, 0.05
# Some growth is always allowed for, since a longer time brings what the history had no room for.
_LEAST_GROWTH, _MOST_GROWTH = 0.06, 0.3
_COSTLY_SCALE, _LISTED_PEAKS = 0.4, 6
_ROWS_AT_ONCE = 128  # so that turning them stays in the cache


@dataclass(frozen=True)
class Scaling:
    scale: float
    peaks: list[tuple[int, int]]
    """If they lower it much, the rows where the highest G began, each with its stream."""


class OutOfFold:
    """G over the history, for any scale."""

    def __init__(self, bundle: Bundle, w: Singles, scores: Singles) -> None:
        """`w` and `scores` have a row for each stream."""
        self._bundle, self._w, self._scores = bundle, w, scores
        self._known: dict[float, Floats] = {}

    def excursions(self, scale: float, h: float) -> Integers:
        """Return the rows where G passes h after it has been calm."""
        g = self._g(scale)
        calm = np.convolve(g < h / 2, np.ones(_CALM_STEPS), "same") == _CALM_STEPS
        above = np.flatnonzero(g > h)
        return above[np.diff(np.cumsum(calm)[above], prepend=-1) > 0]

    def peaks(self, h: float) -> list[tuple[int, int]]:
        """Return the row and strongest stream of the highest excursions that cost much."""
        g, starts = self._g(_COSTLY_SCALE), self.excursions(_COSTLY_SCALE, h).tolist()
        tops = {
            first + int(g[first:end].argmax()): first for first, end in pairwise([*starts, g.size])
        }
        highest = sorted(tops, key=g.__getitem__)[-_LISTED_PEAKS:]
        return sorted((tops[top], int(self._w[:, top].argmax())) for top in highest)

    def scale_for(self, count: float, h: float) -> float:
        """Return the largest scale at which no more than so many excursions come."""
        scale, before = 1.0, count
        # An excursion that never ends counts once, so the share of time above h must be small too.
        while scale > _LEAST_SCALE:
            raised = self.excursions(scale, h).size
            if raised <= count and (self._g(scale) > h).mean() < max(
                100 * count / self._w.shape[1], 0.05
            ):
                return (
                    scale / _STEP ** ((count - raised) / (before - raised))
                    if before > count
                    else scale
                )
            scale, before = scale * _STEP, raised
        return scale

    def _g(self, scale: float) -> Floats:
        if scale not in self._known:
            bundle, factor = self._bundle, np.float32(scale)
            statistic = bundle.global_choice.build(bundle.distribution, bundle.size)
            g = self._known[scale] = np.empty(self._w.shape[1])
            for first in range(0, g.size, _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                w, scores = (
                    np.multiply(part[:, rows].T, factor, order="C")
                    for part in (self._w, self._scores)
                )
                statistic.combine(w, scores, g[rows])
        return self._known[scale]


def choose_scale(bundle: Bundle, history: OutOfFold, steps: int, as_assumed: bool) -> Scaling:
    """`as_assumed`: every stream is as the paper assumes, so only clear excess counts."""
    allowed = steps / bundle.arl0
    budget = min(bundle.arl0, steps / LEAST_ALARMS)
    h, count = limit_at(bundle, budget), steps / budget
    if as_assumed and history.excursions(1.0, h).size <= count + 2 * math.sqrt(count) + 1:
        scale = 1.0
    elif allowed >= LEAST_ALARMS:
        # The mean over several counts is steadier than the one that is aimed at.
        counts = _AIM * count * np.array([0.6, 0.8, 1, 1.25, 1.67])
        scale = math.exp(np.mean([math.log(history.scale_for(one, h)) for one in counts]))
    else:
        scale = history.scale_for(count, h) * (budget / bundle.arl0) ** _growth(
            bundle, history, steps
        )
    peaks = history.peaks(bundle.h) if scale < _COSTLY_SCALE else []
    scale /= 1 + _FLATTERING_STEPS / steps
    return Scaling(scale, peaks)


def _growth(bundle: Bundle, history: OutOfFold, steps: int) -> float:
    """Return the power of the budget by which real peaks outgrow the simulated ones."""
    many = LEAST_ALARMS * _TAIL_SPAN
    if steps < 100 * many:
        return 0.0
    rare, frequent = (
        history.scale_for(count, limit_at(bundle, steps / count)) for count in (LEAST_ALARMS, many)
    )
    growth = math.log(frequent / rare) / math.log(_TAIL_SPAN)
    return min(max(growth - _CHANCE_GROWTH, _LEAST_GROWTH), _MOST_GROWTH)
