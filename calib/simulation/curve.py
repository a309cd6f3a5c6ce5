"""What a simulation of healthy plants yields: the ARL0 of every limit at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Curve:
    arl0: Callable[[float], float]
    """The mean number of steps to a false alarm at a limit. It never falls as the limit rises."""
    error: Callable[[float], float]
    """The standard error of its logarithm."""
    highest: float
    """The highest G that was seen."""
    method: str
    extrapolated_from: int | None = None
    """The number of streams that were simulated, if the plant has more."""

    def limit(self, arl0: float, precision: float = 1e-7) -> float:
        """Return the lowest limit that gives this ARL0, or 0 if every limit gives more."""
        low, high = 0.0, self.highest
        if self.arl0(low) >= arl0:
            return low
        while not math.isclose(low, high, rel_tol=precision):
            middle = (low + high) / 2
            low, high = (low, middle) if self.arl0(middle) >= arl0 else (middle, high)
        return high
