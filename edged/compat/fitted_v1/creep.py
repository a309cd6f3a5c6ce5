"""Noticing a restless stream that has crept far outside its history.

Such a stream's level is followed, so a slow ramp gives its lanes no evidence however far it goes.
"""

import numpy as np

from edged.compat.fitted_v1.conditioning import Conditioning
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.model.clock import WEEK_S
from edged.state import Saved, Schema

# Times the farthest that the stream has been. A bundle whose evidence is scaled down allows more.
_LEAST_TIMES, _MOST_TIMES = 2.0, 5.0
# After so many readings outside, each one more is this much evidence.
_LASTING, _EVIDENCE_A_READING = 20.0, 2.0
# Of an adopted place beyond the history, this share is left after each reading nearer to it.
_REMEMBERED = 1 - 1 / 5000


class Creep(Saved):
    schema = Schema(readings="readings", evidence="evidence", farthest="_farthest", paced="paced")

    def __init__(self, model: Conditioning, period_s: float) -> None:
        size = model.farthest.size
        self._in_history = np.where(model.drift.spread_gain[:size] > 0, model.farthest, np.inf)
        self.watching = bool(np.isfinite(self._in_history).any())
        self._times = min(_LEAST_TIMES / model.evidence_scale**0.5, _MOST_TIMES)
        self.readings = np.zeros(size)
        """In a row outside."""
        self.evidence = np.zeros(size, np.float32)
        self._farthest = self._in_history.copy()
        weekly = np.nan_to_num(self._in_history, posinf=0.0) * period_s / WEEK_S
        self._speed = np.maximum(model.drift.speed[:size], weekly)
        self.paced = model.drift.level[:size].copy()
        """Where each stream would be at its history's fastest drift, or at its range in a week."""

    def follow(self, residuals: Floats, pinned: Flags) -> None:
        """Take a step's LEVEL residuals."""
        kept = self._farthest, self.readings, self.evidence, self.paced
        _follow(residuals, pinned, self._in_history, self._speed, self._times, *kept)

    def allow(self, streams: Integers, residuals: Floats | float) -> None:
        """Take these places as usual, and start afresh."""
        self._farthest[streams] = np.fmax(self._farthest[streams], np.abs(residuals))
        self.readings[streams] = self.evidence[streams] = 0


@kernel
def _follow(
    residuals: Floats,
    pinned: Flags,
    in_history: Floats,
    speed: Floats,
    times: float,
    farthest: Floats,
    readings: Floats,
    evidence: Singles,
    paced: Floats,
) -> None:
    for i in range(farthest.size):
        distance, far, before = abs(residuals[i]), farthest[i], readings[i]
        run = before + 1 if distance > times * far else before if distance != distance else 0.0
        farthest[i] = max(far * _REMEMBERED, in_history[i]) if distance < far else far
        readings[i] = run
        evidence[i] = _EVIDENCE_A_READING * max(run - _LASTING, 0.0)
        step = min(max(residuals[i] - paced[i], -speed[i]), speed[i])
        paced[i] += step if (distance == distance) & (not pinned[i]) else 0.0
