"""The last stage: the least caution at which G passes h seldom enough in the history.

Like the simulation of h, it counts excursions of G. The engine counts incidents, in `trial.py`.
"""

import math

import numpy as np

from calib.verdict.of_data import LEAST_ALARMS
from edged.detect.calibration import Bundle
from edged.detect.lane_evidence import ORDINARY
from edged.kernels.arrays import Floats, Integers, Singles

STEADY_GROWTH, RESTLESS_GROWTH = 0.06, 0.19
"""Beyond its history, a plant's highest peaks grow as this power of time. If it is steady, that is
about as those of normal noise do."""

FEW_ALARMS = 8
"""A trial of fewer rests on the very peaks that are the yardstick, so each part of the history is
judged without its own."""

# The history still flatters its own model: by about this share over the alarms that it allows.
_FLATTERED = 0.75
_LEAST, _MOST, _STEP = 0.05, 100.0, 1.002
_CALM_STEPS = 5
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
        return float(_LEAST * _STEP ** (high - 0.5))

    def _g(self, caution: float) -> Floats:
        if caution not in self._known:
            bundle = self._bundle
            statistic = bundle.global_choice.build(bundle.distribution, bundle.size)
            slope = statistic.alone(bundle.h) / (1 - ORDINARY)
            g = self._known[caution] = np.empty(self.steps)
            for first in range(0, g.size, _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                w = (np.maximum(self._ratios[rows] / caution - ORDINARY, 0) * slope).astype(
                    np.float32
                )
                statistic.combine(w, self._scores[rows] / max(caution, 1.0), g[rows])
        return self._known[caution]


def choose_caution(history: Rehearsed) -> float:
    return history.caution_for(history.allowed) * (
        1 + _FLATTERED / max(history.allowed, FEW_ALARMS)
    )
