"""What the time of day and the day of the week lead us to expect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Floats, Singles
from edged.kernels.jit import kernel


@dataclass(frozen=True, eq=False)
class Profile:
    """One cycle, in units of each stream's scale. With no rows, no stream has this cycle."""

    values: NDArray[np.float16]
    """A row for each equal part of the cycle and a column for each stream."""
    glide: Floats
    """For each stream, 1 to interpolate between parts and 0 to change abruptly."""

    def add(self, seconds: Floats, length_s: int, expected: Floats) -> None:
        """Add the cycle to `expected[step, stream]`, given `SiteClock`'s seconds for each step."""
        if len(self.values):
            _add(self._singles, self.glide, seconds, len(self.values) / length_s, expected)

    @cached_property
    def _singles(self) -> Singles:
        return np.ascontiguousarray(self.values, np.float32)


@kernel
def _add(
    values: Singles, glide: Floats, seconds: Floats, parts_a_second: float, expected: Floats
) -> None:
    parts = len(values)
    for step in range(seconds.size):
        place = seconds[step] * parts_a_second + 1e-6
        part = int(place)
        off_centre = place - part - 0.5
        here, there = part % parts, (part + (1 if off_centre > 0 else parts - 1)) % parts
        for i in range(glide.size):
            near, far = np.float64(values[here, i]), np.float64(values[there, i])
            expected[step, i] += near + glide[i] * abs(off_centre) * (far - near)
