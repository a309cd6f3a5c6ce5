"""The steps of a history, as the conditioning sees them."""

from dataclasses import dataclass

import numpy as np

from edged.kernels.arrays import Floats
from edged.model.clock import SiteClock


@dataclass(frozen=True)
class Grid:
    times: Floats
    period_s: float
    elapsed: Floats
    """Periods since the step before."""
    seconds: Floats
    """Local time, from the start of the week."""

    @classmethod
    def of(cls, times: Floats, period_s: float, timezone: str) -> "Grid":
        clock = SiteClock(timezone, period_s)
        seconds = np.array([clock.seconds_since_monday(time) for time in times.tolist()])
        elapsed = np.rint(np.diff(times, prepend=times[0] - period_s) / period_s)
        return cls(times, period_s, elapsed, seconds)
