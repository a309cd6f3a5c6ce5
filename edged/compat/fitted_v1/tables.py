"""Reading scores from tables whose knots lie closer together near zero.

A value x has the *place* 1 + 2|x|, with the sign of x. Each doubling of the place is four cells of
the table, so the bits of a float32 give the cell and the way across it, with no search.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Floats, Singles
from edged.kernels.jit import kernel

_CELLS_A_SIDE = 44
_ONE, _INFINITY, _MAGNITUDE = 0x3F800000, 0x7F800000, 0x7FFFFFFF
_CELL_BITS = 21
_CELL = 1 << _CELL_BITS

_PLACES = (_ONE + _CELL * np.arange(_CELLS_A_SIDE + 1)).astype(np.int32).view(np.float32)
KNOTS: Floats = np.concatenate([1 - _PLACES[:0:-1], _PLACES - 1], dtype=np.float64) / 2
FARTHEST = 1000.0
"""Just inside the last knot."""


def look_up(tables: Singles, bits: NDArray[np.int32], scores: Singles) -> None:
    """Fill `scores[step, lane]` from `tables[lane]`, given the bits of each place."""
    _look_up(tables, bits, scores)


@kernel
def _look_up(tables: Singles, bits: NDArray[np.int32], scores: Singles) -> None:
    knots, cells, width = tables.ravel(), np.empty(bits.shape[1], np.uint32), tables.shape[1]
    for step in range(bits.shape[0]):
        words, out = bits[step], scores[step]
        # Two loops, since the first is vectorised and the second cannot be.
        for lane in range(words.size):
            magnitude = np.int32(words[lane] & _MAGNITUDE)
            finite = magnitude < _INFINITY
            distance = np.int32(magnitude - _ONE) if finite else np.int32(0)
            way = np.int32(_CELLS_A_SIDE * _CELL + (-distance if words[lane] < 0 else distance))
            across = np.float32(np.int32(way & (_CELL - 1))) * np.float32(1 / _CELL)
            cells[lane] = lane * width + (way >> _CELL_BITS)
            out[lane] = across if finite else np.float32(math.nan)
        for lane in range(words.size):
            low, high = knots[cells[lane]], knots[cells[lane] + np.uint32(1)]
            out[lane] = low + out[lane] * (high - low)
