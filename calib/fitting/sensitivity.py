"""What a fitted bundle can catch, found by adding shifts to the end of its history."""

from collections.abc import Callable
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

_STREAMS, _SUSPECTS, _LEAD_IN = 5, 30, 10


@dataclass(frozen=True)
class Catch:
    stream: int
    amount: float
    """In the units of that stream."""
    steps: float
    """The median delay."""


@dataclass(frozen=True)
class Sensitivity:
    catches: list[Catch] | None
    """The smallest shift that is named in most of a few streams, and a larger one.

    None: no stream is fit to be shifted.
    """
    blind: list[int]
    """The streams in which a shift as large as their whole range is not caught."""
    tried: int
    has_untried: bool
    """Some of those that were tried are blind, so others may be."""


def find_sensitivity(fit: Fit, values: Floats) -> Sensitivity:
    """`values` has the history's rows and the bundle's columns."""
    rows = np.flatnonzero(fit.used)[-WITHIN_STEPS - _LEAD_IN :]
    parameters, kinds = fit.parameters, fit.parameters.kinds
    spreads, ranges = parameters.spread[LEVEL], parameters.highest - parameters.lowest
    levels = ~(kinds.total | kinds.closed) & (ranges > 0)
    varying = np.flatnonzero(levels & np.isfinite(values[rows]).any(axis=0)).tolist()
    if not varying:
        return Sensitivity(None, [], 0, has_untried=False)

    def delay(stream: int, shift: float) -> float:
        return _delay(fit.bundle, fit.times[rows], values[rows], stream, shift)

    catches = _smallest(varying[:: -(-len(varying) // _STREAMS)], spreads, delay)
    suspects = sorted(varying, key=lambda one: -spreads[one] / ranges[one])[:_SUSPECTS]
    examples = [catch.stream for catch in catches[:1]]
    delays = {one: delay(one, ranges[one]) for one in dict.fromkeys(suspects + examples)}
    for one in examples:  # the sizes are far apart, and this may lie between two
        if ranges[one] < catches[0].amount and delays[one] < np.inf:
            catches[0] = Catch(one, ranges[one], delays[one])
    blind = [one for one, steps in delays.items() if steps == np.inf]
    return Sensitivity(catches, blind, len(delays), bool(blind) and len(delays) < len(varying))


def _smallest(
    tried: list[int], spreads: Floats, delay: Callable[[int, float], float]
) -> list[Catch]:
    catches: list[Catch] = []
    least = 0.0
    for size in SIZES:
        if size < least or len(catches) == 2:
            continue
        delays = {index: delay(index, size * spreads[index]) for index in tried}
        if (steps := median(delays.values())) < np.inf:
            example = next(index for index, its in delays.items() if its <= steps)
            catches.append(Catch(example, size * spreads[example], steps))
            least = 2.5 * size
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
