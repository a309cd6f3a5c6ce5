"""What a fitted bundle can catch, found by adding shifts to the end of its history."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from calib.fitting.fit import Fit
from edged.detect.calibration import Bundle
from edged.kernels.arrays import Floats
from edged.model.parameters import LEVEL
from edged.monitor import Monitor

WITHIN_STEPS = 200
SIZES = (0.5, 1, 1.5, 2, 3, 5, 8, 15, 30)
"""In standard deviations of a stream around its cycles."""

_STREAMS, _LEAD_IN = 5, 10


@dataclass(frozen=True)
class Catch:
    size: float
    steps: float
    """The median delay."""
    stream: str
    amount: float
    """The same shift in the units of that stream."""


def smallest_catches(fit: Fit, values: Floats) -> list[Catch] | None:
    """Return the smallest shift that is named in most of a few streams, and a larger one.

    `values` has the history's rows and the bundle's columns. None: no stream is fit to be shifted.
    """
    rows = np.flatnonzero(fit.used)[-WITHIN_STEPS - _LEAD_IN :]
    spreads, kinds = fit.parameters.spread[LEVEL], fit.parameters.kinds
    levels = ~(kinds.total | kinds.closed) & (fit.parameters.highest > fit.parameters.lowest)
    varying = np.flatnonzero(levels & np.isfinite(values[rows]).any(axis=0)).tolist()
    if not varying:
        return None
    tried = varying[:: -(-len(varying) // _STREAMS)]
    catches: list[Catch] = []
    for size in SIZES:
        if catches and size < 2.5 * catches[0].size:
            continue
        delays = {
            index: _delay(fit.bundle, fit.times[rows], values[rows], index, size * spreads[index])
            for index in tried
        }
        if (steps := median(delays.values())) < np.inf:
            example = next(index for index, delay in delays.items() if delay <= steps)
            name = fit.names[example]
            catches.append(Catch(size, steps, name, size * spreads[example]))
        if len(catches) == 2:
            break
    return catches


def _delay(bundle: Bundle, times: Floats, values: Floats, stream: int, shift: float) -> float:
    monitor = Monitor(bundle)
    values[_LEAD_IN:, stream] += shift
    for step, time in enumerate(times.tolist()):
        events = monitor.step(values[step], time).incidents
        if step >= _LEAD_IN and any(
            one.index == stream for event in events for one in event.causes
        ):
            return step - _LEAD_IN + 1
    return np.inf
