"""Holding an alarm while a stream's value is still away, though its W has become ordinary.

A sluggish stream's forecast follows a jump at once, and its LEVEL lane takes long to be sure. A
restless stream follows any change, even to where its history has never been.
"""

import numpy as np

from edged.detect.arrays import Flags, Floats, Restorable, Singles
from edged.detect.conditioning.lanes import LEVEL, OWN
from edged.detect.conditioning.model import Conditioning

LONGEST_OUTSIDE = 500
"""Readings after which a place far outside the history becomes a restless stream's new normal."""

# LEVEL scores that are away, and back. OWN scores that are a jump.
_AWAY, _BACK, _JUMP = 1.5, 0.5, 4.0
# Times the farthest that the history went.
_FAR_OUTSIDE, _INSIDE = 5.0, 4.0


class Displacement(Restorable):
    saved = ("_side", "_outside")

    def __init__(self, model: Conditioning) -> None:
        self._farthest = model.farthest
        self._steady = model.drift.spread_gain[: model.farthest.size] == 0
        self._watched = self._steady & (model.lanes.weight[LEVEL] > 0)
        self._side = np.zeros(model.farthest.size, np.float32)
        self._outside = np.zeros(model.farthest.size, np.int64)  # for how many readings

    @property
    def streams(self) -> Flags:
        outside = (self._outside > 0) & (self._outside < LONGEST_OUTSIDE)
        return np.asarray(outside | (self._side != 0))

    def begin(self, suspects: Flags, scores: Singles) -> None:
        """`scores[lane, stream]` are the first of an alarm."""
        away = suspects & self._watched & (np.abs(scores[LEVEL]) > _AWAY)
        self._side[:] = np.where(away, np.sign(scores[LEVEL]), 0)
        self._outside[:] = 0

    def follow(self, suspects: Flags, scores: Singles, distance: Floats) -> Flags:
        """Take a step of the alarm. Return the suspects that have jumped to a usual level."""
        level, own = scores[LEVEL], scores[OWN]
        self._side[(self._side * level < _BACK) | (self._side * own < -_JUMP)] = 0
        left = (suspects > self._steady) & (distance > _FAR_OUTSIDE * self._farthest)
        self._outside += left | ((self._outside > 0) & ~np.isnan(distance))
        self._outside[distance <= _INSIDE * self._farthest] = 0
        jumped = self._watched & (np.abs(own) > _JUMP)
        return np.asarray(suspects & jumped & (np.abs(level) < _AWAY))
