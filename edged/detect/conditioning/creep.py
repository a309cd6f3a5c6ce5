"""Reporting a restless stream that has crept far outside its history.

Such a stream's level is followed, so a slow ramp gives its lanes no evidence however far it goes.
"""

import numpy as np

from edged.detect.arrays import Flags, Floats, Restorable, Singles
from edged.detect.conditioning.model import Conditioning
from edged.detect.jit import kernel

# Times the farthest that the stream has been. A cautious bundle allows more, up to the second.
_LEAST_TIMES, _MOST_TIMES = 2.0, 5.0
# After so many readings outside it gives evidence, and after so many the place is known.
_LASTING, _KNOWN = 20.0, 45.0
_EVIDENCE_A_READING = 2.0
# Of a known place beyond the history, this share is left after each reading nearer home.
_REMEMBERED = 1 - 1 / 5000


class Creep(Restorable):
    saved = ("readings", "evidence", "_farthest", "_told")

    def __init__(self, model: Conditioning) -> None:
        size = model.farthest.size
        self._in_history = np.where(model.drift.spread_gain[:size] > 0, model.farthest, np.inf)
        self._any_watched = bool(np.isfinite(self._in_history).any())
        self._times = min(_LEAST_TIMES / model.caution**0.5, _MOST_TIMES)
        self.readings = np.zeros(size)
        """In a row outside, and negative if below."""
        self.evidence = np.zeros(size, np.float32)
        self._farthest = self._in_history.copy()
        self._told = np.zeros(size, np.bool_)  # an alarm has already covered this excursion

    def follow(self, residuals: Floats, suspects: Flags) -> int:
        """Take a step's LEVEL residuals. Return how many streams have evidence."""
        if not self._any_watched:
            return 0
        kept = self._farthest, self.readings, self._told, self.evidence
        return _follow(residuals, suspects, self._in_history, self._times, *kept)

    def forget(self, streams: Flags) -> None:
        self._told[streams], self.evidence[streams] = True, 0


@kernel
def _follow(
    residuals: Floats,
    suspects: Flags,
    in_history: Floats,
    times: float,
    farthest: Floats,
    readings: Floats,
    told: Flags,
    evidence: Singles,
) -> int:
    count = 0
    for i in range(farthest.size):
        residual, far, before = residuals[i], farthest[i], readings[i]
        distance, gap = abs(residual), residual != residual
        run = abs(before) + 1 if distance > times * far else abs(before) if gap else 0.0
        known = (run >= _KNOWN) & (not gap)
        faded = max(far * _REMEMBERED, in_history[i]) if distance < far else far
        farthest[i] = distance if known else faded
        run = 0.0 if known else run
        readings[i] = before if gap else run if residual > 0 else -run
        silent = (told[i] | (suspects[i] & (run <= _LASTING))) & (gap | (run > 0))
        told[i] = silent
        shown = (run > _LASTING) & (not silent)
        evidence[i] = _EVIDENCE_A_READING * (run - _LASTING) if shown else 0.0
        count += 1 if shown else 0
    return count
