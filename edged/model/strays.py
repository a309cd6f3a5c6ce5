"""Streams that have strayed outside all their past, which a quick baseline would follow unseen.

A season may take a stream out of its past's range too. So it must also be far from its *origin*,
which follows it by at most the width of that range in a week, and stays put in a fault.
"""

import math

import numpy as np

from edged.kernels.arrays import Flags, Floats, Singles
from edged.kernels.jit import kernel
from edged.model.parameters import LEVEL, Parameters
from edged.state import Saved, Schema

# In widths of the range: how far from its origin a stream begins a fault, confirms one that
# was found otherwise, and then stays in it.
_BEGINS, _CONFIRMS, _STAYS = 2.0, 1.0, 0.6


class Strays(Saved):
    schema = Schema(readings="readings", origin="origin")

    def __init__(self, parameters: Parameters, week: float) -> None:
        """A week has so many steps."""
        self.readings, self.origin = np.zeros(parameters.size), parameters.shift[LEVEL].copy()
        """For how many readings each has been out there, and the level error that it has left.
        An origin of NaN is taken from the next reading."""
        self._week = week
        self.take(parameters)

    def take(self, parameters: Parameters) -> None:
        self._known = np.stack([parameters.lowest, parameters.highest, parameters.interval])

    def follow(self, values: Floats, errors: Floats, pinned: Flags, out: Singles) -> None:
        _follow(values, errors, pinned, self._known, self._week, self.origin, self.readings, out)


@kernel
def _follow(
    values: Floats,
    errors: Floats,
    pinned: Flags,
    known: Floats,
    week: float,
    origin: Floats,
    readings: Floats,
    out: Singles,
) -> None:
    for i in range(values.size):
        origin[i] = errors[i] if math.isnan(origin[i]) else origin[i]
        lowest, highest, off = known[0, i], known[1, i], errors[i] - origin[i]
        if math.isnan(off + lowest):
            out[i] = math.nan
            continue
        outside, width = (values[i] < lowest) | (values[i] > highest), highest - lowest
        far = abs(off) > width * (
            _BEGINS if not pinned[i] else _STAYS if readings[i] else _CONFIRMS
        )
        out[i] = readings[i] = readings[i] + 1 if outside & far else 0.0
        pace = 0.0 if pinned[i] else width * known[2, i] / week
        origin[i] += min(max(off, -pace), pace)
