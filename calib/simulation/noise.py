"""N(0, 1) values, several times faster than numpy's, which would take most of a simulation."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from edged.kernels.arrays import Integers, Singles
from edged.kernels.jit import kernel

# Sixteen random bits choose one of these equally likely cells, and its middle is the value.
_CELLS = 1 << 16
_MIDDLES = ndtri((np.arange(_CELLS) + 0.5) / _CELLS).astype(np.float32)
# The outermost cells are wide, so a value there is drawn exactly and the tails have no end.
_WIDE = 8


def normal(random: np.random.Generator, steps: int, streams: int) -> Singles:
    count = steps * streams
    cells = random.bit_generator.random_raw(count // 4 + 1).view(np.uint16)[:count]
    values, wide = np.empty(count, np.float32), np.empty(count, np.int64)
    wide = wide[: _look_up(cells, _MIDDLES, values, wide)]
    values[wide] = ndtri((cells[wide] + random.uniform(1e-9, 1 - 1e-9, wide.size)) / _CELLS)
    return values.reshape(steps, streams)


@kernel
def _look_up(cells: NDArray[np.uint16], middles: Singles, values: Singles, wide: Integers) -> int:
    found = 0
    for i in range(cells.size):
        values[i] = middles[cells[i]]
        if not _WIDE <= cells[i] < _CELLS - _WIDE:
            wide[found] = i
            found += 1
    return found
