"""The paper's G: the squared excess of the sorted W over their expected quantiles.

Sorting is most of a step. The healthy distribution of W is known, so a counting sort keyed on it
leaves each value within a few places of its own, and swaps among neighbours do the rest. A fault
gets more buckets where its W lie. If one is crowded all the same, a general sort takes over. G is
exact either way.
"""

import numpy as np
from numpy.typing import NDArray

from edged.detect.distribution import Distribution
from edged.detect.sorting import sorted_rows
from edged.kernels.arrays import Floats, Singles, aligned_zeros
from edged.kernels.jit import compiled, inlined, kernel, summing_kernel

Keys = NDArray[np.uint16]

# The general sort is faster on a block of short rows, and longer rows would overflow the counts.
_LEAST_IN_A_BLOCK, _MOST_STREAMS = 4_000, 2**16 - 64
_WHOLE_VECTORS = 4 * 16
_STREAMS_A_BUCKET, _MOST_IN_A_BUCKET = 3, 40
_ZERO, _TINY, _HALF, _ONE = np.array([0, 1e-5, 0.5, 1], np.float32)
# A W is far if a healthy one passes it with this chance.
_FAR_CHANCE = 1e-3


class Excess:
    def __init__(self, distribution: Distribution, live: int, size: int) -> None:
        self._expected = distribution.expected(live, size).astype(np.float32)
        # Rank r lies at [r % 4, r // 4], so that swaps are vectorised. Zeros fill the lowest ranks.
        padded = np.pad(self._expected, (-size % _WHOLE_VECTORS, 0))
        self._in_fours = aligned_zeros(2, padded.size)  # the quantiles, and room for the W
        self._in_fours[0] = padded.reshape(-1, 4).T.ravel()
        self._marks = distribution.exceeded_with([0.5, _FAR_CHANCE]).astype(np.float32)
        few_zeros = self._expected[size // 10] > 0 and self._marks[0] > 1e-3
        self._counts_a_row = bool(few_zeros and size <= _MOST_STREAMS and compiled())
        self._counts_a_block = self._counts_a_row and size >= _LEAST_IN_A_BLOCK

    def fill(self, w: Singles, g: Floats) -> None:
        counts = self._counts_a_row if len(w) == 1 else self._counts_a_block
        if not (counts and _by_counting(w, self._marks, self._in_fours, g)):
            _of_sorted(sorted_rows(w), self._expected, g)


@kernel
def _of_sorted(ordered: Singles, expected: Singles, g: Floats) -> None:
    for step in range(len(ordered)):
        g[step] = _sum_of_squares(ordered[step], expected)


@kernel
def _by_counting(w: Singles, marks: Singles, in_fours: Singles, g: Floats) -> bool:
    size, (median, far) = w.shape[1], marks
    expected, placed, keys = in_fours[0], in_fours[1], np.empty(size, np.uint16)
    for step in range(len(w)):
        row, buckets = w[step], size // _STREAMS_A_BUCKET + 1
        zeros, beyond = _key_as_healthy(row, median, far, np.float32(buckets), keys)
        if zeros > size // 10 + _MOST_IN_A_BUCKET:
            return False
        if beyond > 3 * _FAR_CHANCE * size + _MOST_IN_A_BUCKET / 2:
            _spread_out(row, _locate(row, far, beyond), np.float32(buckets), keys)
            buckets *= 3
        fullest = _place(row, keys, buckets, placed)
        if fullest < 0:
            return False
        _swap_into_order(placed.view(np.int32).reshape(4, -1), fullest)
        g[step] = _sum_of_squares(placed, expected)
    return True


@kernel
def _key_as_healthy(
    w: Singles, median: np.float32, far: np.float32, buckets: np.float32, keys: Keys
) -> tuple[int, int]:
    """Return how many W are zero, and how many are far."""
    scale, zeros, beyond = _ONE / median, np.int32(0), np.int32(0)
    for i in range(w.size):
        r = max(w[i] * scale, _TINY) if w[i] > 0 else _ZERO
        # Near enough to the healthy distribution, and never falling in spite of rounding.
        keys[i] = np.int32(np.ceil(buckets - buckets / (_ONE + _HALF * r * (_ONE + r))))
        zeros, beyond = np.int32(zeros + (r == 0)), np.int32(beyond + (w[i] > far))
    return int(zeros), int(beyond)


@summing_kernel
def _locate(w: Singles, far: np.float32, count: int) -> tuple[np.float32, np.float32]:
    """Return the mean of the far W, and their mean distance from it."""
    total = distance = _ZERO
    for i in range(w.size):
        total += w[i] if w[i] > far else _ZERO
    centre = np.float32(total / count)
    for i in range(w.size):
        distance += abs(w[i] - centre) if w[i] > far else _ZERO
    return centre, np.float32(distance / count + 1)


@kernel
def _spread_out(
    w: Singles, bulk: tuple[np.float32, np.float32], buckets: np.float32, keys: Keys
) -> None:
    """Add so many buckets around the bulk of the far W, and as many evenly for stragglers."""
    centre, width = bulk
    steepness, slope, most = _ONE / width, buckets / (centre + width + width), buckets + buckets
    for i in range(w.size):
        x = (w[i] - centre) * steepness
        tail = _HALF * buckets / (_ONE + abs(x))
        more = (tail if x < 0 else buckets - tail) + min(w[i] * slope, buckets)
        keys[i] += np.int32((more if more < most else most) if w[i] > 0 else _ZERO)


@kernel
def _place(w: Singles, keys: Keys, buckets: int, placed: Singles) -> int:
    """Order W by bucket. Return how many the fullest one holds, or -1 if that is too many."""
    ranks = np.zeros(buckets + 1, np.uint16)
    for i in range(w.size):
        ranks[keys[i]] += 1
    fullest, counts = np.uint16(0), ranks[1:]  # the first bucket holds zeros, which are in order
    for key in range(counts.size):
        fullest = max(fullest, counts[key])
    if fullest > _MOST_IN_A_BUCKET:
        return -1
    start = np.uint16(placed.size - w.size)
    for key in range(ranks.size):
        ranks[key], start = start, start + ranks[key]
    # Unsigned indexes need no check.
    one, two, three, quarter = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(placed.size // 4)
    for i in range(w.size):
        bucket = keys[i]
        rank = np.uint64(ranks[bucket])
        placed[(rank >> two) + (rank & three) * quarter], ranks[bucket] = w[i], rank + one
    return int(fullest)


@inlined
def _in_order(a: int, b: int) -> tuple[int, int]:
    return min(a, b), max(a, b)


@kernel
def _swap_into_order(rows: NDArray[np.int32], fullest: int) -> None:
    """Sort each four ranks, then the fours that straddle those, and so on in turn.

    That is odd-even transposition of pairs, which sorts n pairs in n turns.
    """
    for turn in range(fullest // 2 + 1):
        if turn % 2:
            first, second, third, fourth = rows[2], rows[3], rows[0][1:], rows[1][1:]
        else:
            first, second, third, fourth = rows[0], rows[1], rows[2], rows[3]
        for i in range(fourth.size):
            a, b = _in_order(first[i], second[i])
            c, d = _in_order(third[i], fourth[i])
            first[i], c = _in_order(a, c)
            b, fourth[i] = _in_order(b, d)
            second[i], third[i] = _in_order(b, c)


@summing_kernel
def _sum_of_squares(w: Singles, expected: Singles) -> float:
    total = 0.0
    for i in range(w.size):
        excess = np.float64(max(w[i] - expected[i], _ZERO))
        total += excess * excess
    return total
