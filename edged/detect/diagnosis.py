"""The second stage: which streams an alarm names."""

import math

import numpy as np

from edged.detect.arrays import Flags, Restorable
from edged.detect.detector import Detector
from edged.detect.events import Causes

# The names are looked at every so many steps, and told ever less often as the alarm ages.
_LOOK_EVERY, _MOST_WAIT = 14, 100
# The longer an alarm lasts, the more chances an unchanged stream has to pass the limit. So after
# a while the limit rises, far more slowly than the W of a changed stream does.
_STEADY_STEPS, _MOST_RISE = 2 * _LOOK_EVERY, 12.0
# The share of the false-name rate that each of the first looks may spend.
_FIRST_SHARE = 0.3
# For so many steps after a change began, a second look at its kind and start may do better.
_FRESH_STEPS = 50


class Diagnosis(Restorable):
    saved = ("named", "_w", "_change", "_since", "_told_at")

    def __init__(self, detector: Detector) -> None:
        self._detector, bundle = detector, detector.bundle
        self._unit = bundle.distribution.tail_scale
        self._limit = bundle.distribution.level(_FIRST_SHARE * bundle.false_name_rate)
        ordinary = max(min(0.1, 1 / bundle.size), bundle.false_name_rate)
        self.ordinary = bundle.distribution.level(ordinary)
        """About the largest W in a healthy step. A named stream stays named while above it."""
        self.named = np.zeros(bundle.size, np.bool_)
        self._w = np.zeros(bundle.size, np.float32)
        self._change = np.zeros(bundle.size, np.int8)
        self._since = np.zeros(bundle.size, np.int64)
        self._told_at = 0

    def begin(self) -> None:
        """Name the streams of a new alarm: at least the strongest."""
        w, seen = self._detector.w, self._detector.presence.seen
        named = seen & (w > self._limit)
        named[np.where(seen, w, -1).argmax()] = True
        self._name(named)

    def revise(self, culprit: Flags, age: int) -> bool:
        """Name the streams of an alarm of this age, if it is time. Say whether they changed."""
        if age % _LOOK_EVERY or age - self._told_at < min(self._told_at // 4, _MOST_WAIT):
            return False
        w, seen = self._detector.w, self._detector.presence.seen
        limit = self._limit + self._unit * min(
            2 * math.log(max(age / _STEADY_STEPS, 1)), _MOST_RISE
        )
        named = (seen & (w > limit)) | (self.named & (culprit | (w > self.ordinary)))
        if not named.any() or np.array_equal(named, self.named):
            return False
        self._name(named)
        self._told_at = age
        return True

    def causes(self) -> Causes:
        streams = np.flatnonzero(self.named)
        streams = streams[np.argsort(-self._w[streams], kind="stable")]
        return Causes(streams, self._w[streams], self._change[streams], self._since[streams])

    def _name(self, named: Flags) -> None:
        w = self._detector.w
        clearer = (w > 1.5 * self._w) & (self._since > self._detector.step - _FRESH_STEPS)
        streams = np.flatnonzero(named & (clearer | ~self.named))
        self._change[streams], self._since[streams] = self._detector.describe(streams)
        self.named[:] = named
        self._w[:] = w
