"""The last stage: the least caution at which G passes h seldom enough in the history.

Like the simulation of h, it counts excursions of G. The engine counts incidents, in `trial.py`.
"""

import math
from itertools import pairwise

import numpy as np

from edged.detect.calibration import Bundle
from edged.detect.lane_evidence import ORDINARY
from edged.kernels.arrays import Floats, Integers, Singles

LEAST_ALARMS = 3
"""A history tests the budget if it is long enough for so many false alarms."""

# Model and peaks have seen the history, so it flatters them: a lot, if it is not much longer than
# this.
_FLATTERING_STEPS = 100
_LEAST, _MOST, _STEP = 0.4, 100.0, 1.03
_CALM_STEPS = 5
# A caution beyond this is worth telling the user of, with so many of its causes.
_COSTLY, _LISTED_PEAKS = 1.5, 6
_ROWS_AT_ONCE = 1024


def testable_budget(arl0: float, steps: int) -> float:
    return min(arl0, steps / LEAST_ALARMS)


class Rehearsed:
    """G over the history, for any caution."""

    def __init__(self, bundle: Bundle, ratios: Singles, scores: Singles) -> None:
        self._bundle, self._ratios, self._scores = bundle, ratios, scores
        self.steps, self.allowed = len(ratios), len(ratios) / bundle.arl0
        self._known: dict[float, Floats] = {}

    def excursions(self, caution: float) -> Integers:
        """Return the rows where G passes h after it has been calm."""
        g, h = self._g(caution), self._bundle.h
        calm = np.convolve(g < h / 2, np.ones(min(_CALM_STEPS, g.size)), "same") == _CALM_STEPS
        above = np.flatnonzero(g > h)
        return above[np.diff(np.cumsum(calm)[above], prepend=-1) > 0]

    def caution_for(self, count: float) -> float:
        """Return the least caution at which no more than so many excursions come."""
        low, high = 0, round(math.log(_MOST / _LEAST, _STEP))
        while high - low > 1:
            caution = _LEAST * _STEP ** (middle := (low + high) // 2)
            # An excursion that never ends counts once, so the time above h must be short too.
            brief = (self._g(caution) > self._bundle.h).mean() < max(30 * count / self.steps, 0.01)
            few = self.excursions(caution).size <= count
            low, high = (low, middle) if few and brief else (middle, high)
        return _LEAST * _STEP ** (high - 0.5)

    def costly_peaks(self, caution: float) -> list[tuple[int, int]]:
        """Return the row and strongest stream of the excursions that made the caution so high."""
        if caution < _COSTLY:
            return []
        g, starts = self._g(_COSTLY), self.excursions(_COSTLY).tolist()
        tops = {
            first + int(g[first:end].argmax()): first for first, end in pairwise([*starts, g.size])
        }
        highest = sorted(tops, key=g.__getitem__)[-_LISTED_PEAKS:]
        return sorted((tops[top], int(self._ratios[top].argmax())) for top in highest)

    def _g(self, caution: float) -> Floats:
        if caution not in self._known:
            bundle = self._bundle
            statistic = bundle.global_choice.build(bundle.distribution, bundle.size)
            slope = statistic.alone(bundle.h) / (1 - ORDINARY)
            g = self._known[caution] = np.empty(self.steps)
            for first in range(0, g.size, _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                w = np.maximum(self._ratios[rows] / caution - ORDINARY, 0) * slope
                statistic.combine(w, self._scores[rows] / max(caution, 1.0), g[rows])
        return self._known[caution]


def choose_caution(history: Rehearsed) -> float:
    # The mean over several counts is steadier than the one that is aimed at.
    cautions = [history.caution_for(history.allowed * times) for times in (0.6, 1, 1.67)]
    return math.exp(np.mean(np.log(cautions))) * (1 + _FLATTERING_STEPS / history.steps)
