"""Support: how far each stream's scores lean the way that the scores before them did.

The direction, in level and in spread, is fixed before a score is seen. So a healthy stream's
support is N(0, 1) whatever the local statistic, and a faulty one's is positive whatever the fault.
"""

import math

import numpy as np

from edged.detect.arrays import Flags, Integers, Restorable, Singles
from edged.detect.jit import kernel

# The window is the longest that clears an alarm within 100 steps. Blocks without a reading do
# not count, so a slow stream's window is longer.
STRIDE, BLOCKS = 4, 24
WINDOW = STRIDE * BLOCKS

_LEAN_RATE, _CLIP, _TINY = np.array([1 / 128, 3, 1e-12], np.float32)
_MEAN_SIZE, _SD_SIZE = np.array([0.797, 0.600], np.float32)  # of |x|, for a clipped N(0, 1) score
# Strong support has collapsed when a CUSUM for its loss passes _COLLAPSE. The CUSUM expects only
# a share of the strength, because faulty scores scatter more than healthy ones.
_SHARE, _COLLAPSE = np.array([0.6, 9], np.float32)
_ZERO, _QUARTER, _HALF, _ONE = np.array([0, 0.25, 0.5, 1], np.float32)


class Support(Restorable):
    saved = ("blocks", "_lean", "_block", "_window", "_total", "_strength")

    def __init__(self, size: int) -> None:
        self.blocks = np.zeros(size, np.int64)
        """How many each stream has closed."""
        self._lean = np.zeros((2, size), np.float32)  # in level, in spread
        self._block = np.zeros((2, size), np.float32)  # support, readings
        self._window = np.zeros((BLOCKS, size), np.float32)
        self._total = np.zeros(size, np.float32)  # of the window
        self._strength = np.zeros((2, size), np.float32)  # support a block, evidence of its loss

    def drop(self, streams: Flags) -> None:
        for name in self.saved:
            getattr(self, name)[..., streams] = 0

    def drop_strength(self, streams: Integers) -> None:
        self._strength[:, streams] = 0

    def add(self, scores: Singles) -> None:
        _add(scores, self._lean, self._block)

    def close_block(self, strong: float, collapsed: Flags) -> int:
        """Mark the streams whose support of over `strong` a block has collapsed. Count them."""
        support = _close_block(self._block)
        _slide(support, self._window, self._total, self.blocks)
        return _follow_strength(support, self._strength, strong, collapsed)

    def scatters(self, steps: int) -> Flags:
        """Say which streams have been plainly noisier, rather than shifted, in so many steps."""
        level, spread = self._lean
        by_chance = _LEAN_RATE * math.sqrt(min(steps, 0.5 / _LEAN_RATE))
        return np.asarray(spread > np.maximum(2 * np.abs(level), 2 * by_chance))

    def latest(self, blocks: int) -> Singles:
        """Return each stream's support in so many latest blocks."""
        rows = (self.blocks - 1 - np.arange(blocks)[:, None]) % BLOCKS
        total = np.take_along_axis(self._window, rows, axis=0).sum(axis=0)
        return np.asarray(total / math.sqrt(max(blocks, 1)))

    def in_window(self, bias: Singles | float) -> Singles:
        """Return each stream's support, less what this bias of its scores would give."""
        return np.asarray((self._total - bias * BLOCKS * STRIDE**0.5) * BLOCKS**-0.5, np.float32)


@kernel
def _add(scores: Singles, lean: Singles, block: Singles) -> None:
    in_level, in_spread, support, readings = lean[0], lean[1], block[0], block[1]
    for i in range(scores.size):
        x, a, b = scores[i], in_level[i], in_spread[i]
        level = _CLIP if x > _CLIP else -_CLIP if x < -_CLIP else x
        spread = (abs(level) - _MEAN_SIZE) / _SD_SIZE
        along = (a * level + b * spread) / np.sqrt(a * a + b * b + _TINY)
        support[i] += along if x == x else _ZERO
        readings[i] += _ONE if x == x else _ZERO
        in_level[i] = a + _LEAN_RATE * (level - a if x == x else _ZERO)
        in_spread[i] = b + _LEAN_RATE * (spread - b if x == x else _ZERO)


@kernel
def _close_block(block: Singles) -> Singles:
    """Empty the block. Return its support, NaN where it had no reading."""
    totals, readings, support = block[0], block[1], np.empty(block.shape[1], np.float32)
    for i in range(support.size):
        total, count = totals[i], readings[i]
        support[i] = total / np.sqrt(count) if count > 0 else np.float32(np.nan)
        totals[i] = readings[i] = 0
    return support


@kernel
def _slide(support: Singles, window: Singles, total: Singles, blocks: Integers) -> None:
    for i in range(support.size):
        if support[i] == support[i]:
            row = np.uint64(blocks[i]) % np.uint64(BLOCKS)
            total[i] += support[i] - window[row, i]
            window[row, i] = support[i]
            blocks[i] += 1


@kernel
def _follow_strength(support: Singles, strength: Singles, strong: float, collapsed: Flags) -> int:
    usuals, losses, count = strength[0], strength[1], 0
    for i in range(support.size):
        usual, lost, x = usuals[i], losses[i], support[i]
        expected = _SHARE * usual if usual > np.float32(strong) else _ZERO
        loss = lost + expected * (_HALF * expected - x)
        usuals[i] = usual + _QUARTER * (x - usual) if loss <= 0 else usual
        losses[i] = loss if loss > 0 else _ZERO if x == x else lost
        collapsed[i] |= loss > _COLLAPSE
        count += 1 if loss > _COLLAPSE else 0
    return count
