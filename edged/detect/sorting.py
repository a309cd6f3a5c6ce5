"""Sorting W, whatever their distribution.

Floats that are not negative order as their bits do. On long rows a radix sort of those bits takes
the same few nanoseconds a value on any input, where numpy's sort can take five times as long.
"""

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Singles
from edged.kernels.jit import compiled, inlined, kernel

Words = NDArray[np.uint32]

_LEAST_FOR_RADIX = 2_000
# Where each digit starts. The low ones are short, since all their values are in use at once and
# must fit in the nearest cache. Few values of the high one are.
_LOW, _MIDDLE, _HIGH, _SIGN = np.array([0, 9, 19, 31], np.uint32)
_ONE = np.uint32(1)


def sorted_rows(w: Singles) -> Singles:
    if w.shape[1] >= _LEAST_FOR_RADIX and compiled():
        return _by_radix(w)
    ordered = w.copy()
    ordered.view(np.int32).sort()  # integers sort faster
    return ordered


@kernel
def _by_radix(w: Singles) -> Singles:
    ordered, spare = np.empty(w.shape, np.float32), np.empty(w.shape[1], np.float32)
    for step in range(len(w)):
        zeros = _leave_out_zeros(w[step], spare)
        row = ordered[step]
        row[:zeros] = 0
        _sort_into(spare[: row.size - zeros].view(np.uint32), row[zeros:].view(np.uint32))
    return ordered


@kernel
def _leave_out_zeros(w: Singles, kept: Singles) -> int:
    """Copy W, without its zeros if they are many. Return how many are left out."""
    zeros = 0
    for i in range(w.size):
        kept[i] = w[i]
        zeros += 0 if w[i] > 0 else 1
    if zeros < w.size // 4:
        return 0
    place = np.uint64(0)
    for i in range(w.size):
        kept[place] = w[i]
        place += np.uint64(w[i] > 0)
    return zeros


@kernel
def _sort_into(words: Words, ordered: Words) -> None:
    """`words` is overwritten."""
    low = np.zeros(1 << (_MIDDLE - _LOW), np.uint32)
    middle = np.zeros(1 << (_HIGH - _MIDDLE), np.uint32)
    high = np.zeros(1 << (_SIGN - _HIGH), np.uint32)
    for i in range(words.size):
        word = words[i]
        low[_digit(word, _LOW, low.size)] += _ONE
        middle[_digit(word, _MIDDLE, middle.size)] += _ONE
        high[_digit(word, _HIGH, high.size)] += _ONE
    _order_by_digit(words, _LOW, low, ordered)
    _order_by_digit(ordered, _MIDDLE, middle, words)
    _order_by_digit(words, _HIGH, high, ordered)


@inlined
def _digit(word: np.uint32, shift: np.uint32, digits: int) -> np.uint32:
    return (word >> shift) & np.uint32(digits - 1)


@kernel
def _order_by_digit(words: Words, shift: np.uint32, counts: Words, ordered: Words) -> None:
    """Keep the order among equal digits. `counts` become the next place for each digit."""
    start = np.uint32(0)
    for i in range(counts.size):
        counts[i], start = start, np.uint32(start + counts[i])
    for i in range(words.size):
        word = words[i]
        digit = _digit(word, shift, counts.size)
        place = counts[digit]
        ordered[place], counts[digit] = word, place + _ONE
