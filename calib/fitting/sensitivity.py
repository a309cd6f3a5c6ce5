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
    """The delay."""


@dataclass(frozen=True)
class Sensitivity:
    catches: list[Catch] | None
    """The smallest shift that is named in most of a few streams, and any that is caught sooner.

    None: no stream is fit to be shifted.
    """
    blind: list[int]
    """The streams in which not even a shift to the far end of their range is caught."""
    tried: int
    has_untried: bool
    """Some of those that were tried are blind, so others may be."""


def find_sensitivity(fit: Fit, values: Floats) -> Sensitivity:
    """`values` has the history's rows and the bundle's columns."""
    rows = np.flatnonzero(fit.used)[-WITHIN_STEPS - _LEAD_IN :]
    parameters, kinds = fit.parameters, fit.parameters.kinds
    spreads, lowest, highest = parameters.spread[LEVEL], parameters.lowest, parameters.highest
    levels = ~(kinds.total | kinds.closed) & (highest > lowest)
    varying = np.flatnonzero(levels & np.isfinite(values[rows]).any(axis=0)).tolist()
    if not varying:
        return Sensitivity(None, [], 0, has_untried=False)

    def delay(stream: int, shift: float) -> float:
        return _delay(fit.bundle, fit.times[rows], values[rows], stream, shift)

    catches = _smallest(varying[:: -(-len(varying) // _STREAMS)], spreads, delay)
    widest = {}
    for one in varying:
        level = float(np.nanmedian(values[rows, one]))
        widest[one] = max(highest[one] - level, lowest[one] - level, key=abs)
    suspects = sorted(varying, key=lambda one: -spreads[one] / abs(widest[one]))[:_SUSPECTS]
    examples = [catch.stream for catch in catches[:1]]
    delays = {one: delay(one, widest[one]) for one in dict.fromkeys(suspects + examples)}
    for one in examples:  # the sizes are far apart, and this may lie between two
        if abs(widest[one]) < catches[0].amount and delays[one] < np.inf:
            catches[0] = Catch(one, abs(widest[one]), delays[one])
    if catches and catches[1].steps >= catches[0].steps:
        catches.pop()
    blind = [one for one, steps in delays.items() if steps == np.inf]
    return Sensitivity(catches, blind, len(delays), bool(blind) and len(delays) < len(varying))


def _smallest(
    tried: list[int], spreads: Floats, delay: Callable[[int, float], float]
) -> list[Catch]:
    for size in SIZES:
        delays = {index: delay(index, size * spreads[index]) for index in tried}
        if (steps := median(delays.values())) < np.inf:
            one = next(index for index, its in delays.items() if its <= steps)
            amount = size * spreads[one]
            larger = Catch(one, 3 * amount, delay(one, 3 * amount))
            return [Catch(one, amount, steps), larger]
    return []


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
