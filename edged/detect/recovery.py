"""Telling, during an alarm, which streams are in the fault and which have recovered.

A CUSUM takes as long to come down as it took to go up, so after a long fault its level says
nothing about the present. The end of a strong fault shows as a *plunge*: of W from its peak, or
of the stream's support. The end of a weak one shows only in a whole window of support. A
fitted stream may give no support, so a whole window of ordinary W ends its fault too.
"""

import math
from statistics import NormalDist

import numpy as np

from edged.detect.arrays import Flags, Floats, Integers, Restorable, Singles
from edged.detect.calibration import Bundle
from edged.detect.jit import kernel, summing_kernel
from edged.detect.support import BLOCKS, STRIDE, WINDOW, Support

# A fall of W, in units of its healthy tail, that a lasting fault all but never shows.
_PLUNGE = 10.0
# Support a block that can plunge. An old alarm is patient enough to ride out a false plunge.
_STRONG, _STRONG_WHEN_OLD, _OLD = 3.6, 2.4, 240
# Support, in standard errors, that says a fault goes on. One stream cannot give much more in a
# weak fault. Many can, and then a healthy window should pass for the fault even less often.
_ONE_GOES_ON, _MANY_GO_ON = 2.2, 3.2
# While it goes on, a culprit with less support than this has recovered by itself.
_LEAST_SUPPORT = 0.5
# Support of the other streams that says they are in the fault too. It is asked for at every block.
_WIDESPREAD = 5.0
# Streams that are merely quieter than stated have support too, but no evidence. So the support of
# all streams counts only while at least the healthy share of them has a raised W.
_RAISED_SHARE = 0.25
_MOST_WEIGHT = np.float32(10 * BLOCKS)


class Recovery(Restorable):
    saved = ("culprit", "widespread", "_support", "_peak", "_turned", "_weight", "_idle", "_steps")

    def __init__(self, bundle: Bundle, w: Singles) -> None:
        size, distribution = bundle.size, bundle.distribution
        self._plunge = _PLUNGE * distribution.tail_scale
        self._sure = bundle.sure_level
        self._raised = distribution.level(_RAISED_SHARE)
        self._many_raised = False
        self.culprit = np.zeros(size, np.bool_)
        """Streams whose W has been high enough for an alarm of their own, until they recover."""
        self.widespread = False
        """The other streams, taken together, are in the fault too."""
        self._support = Support(size)
        self._peak = w.copy()
        self._turned = np.full(size, -BLOCKS)  # its blocks when `culprit` last changed
        self._weight = np.zeros(size, np.float32)  # grows while it is a culprit
        self._idle = np.zeros(size, np.float32)  # blocks for which a culprit's W has been ordinary
        self._plunged = np.zeros(size, np.bool_)
        self._steps = 0

    @property
    def due(self) -> bool:
        """It is time for a `review`."""
        return self._steps % STRIDE == 0

    def follow(self, w: Singles, scores: Singles) -> Integers | None:
        """Take one step of an alarm. Return the streams that have plunged, if any."""
        self._steps += 1
        self._support.add(scores)
        plunges = _follow_peaks(w, self._peak, self._plunge, self._plunged)
        if self.due:
            live = np.count_nonzero(self._support.blocks)
            self._many_raised = bool(np.count_nonzero(w > self._raised) > _RAISED_SHARE * live)
            strong = _STRONG if self._steps < _OLD else _STRONG_WHEN_OLD
            plunges += self._support.close_block(strong, self._plunged)
        if not plunges:
            return None
        plunged = self._plunged.nonzero()[0]
        self._peak[plunged] = 0
        self._support.drop_strength(plunged)
        return plunged

    def goes_on(self, named: Flags, steps: int) -> bool:
        """Say whether the scores of so many latest steps show a fault, whatever W says."""
        return _supported(self._support.latest((steps + 1) // STRIDE - 1), named)

    def scatters(self, named: Flags) -> bool:
        return bool((self._support.scatters(self._steps) & named).any())

    def accuse(self, w: Singles, ordinary: float, frozen: Flags) -> Integers | None:
        """Mark as `frozen` the streams that may be in the fault. Return any new culprits."""
        least = -1.0 if self.widespread else ordinary
        if not _mark(w, self.culprit, least, self._sure, frozen):
            return None
        new = ((w > self._sure) > self.culprit).nonzero()[0]
        self.culprit[new] = frozen[new] = True
        self._turned[new] = self._support.blocks[new]
        return new

    def acquit(self, w: Singles, ordinary: float, intervals: Floats) -> None:
        """Take one block. Let go of the culprits whose W has been ordinary for a window."""
        if _count_idle(w, ordinary, self.culprit, intervals, self._idle):
            streams = self._idle >= BLOCKS
            self.culprit[streams] = False
            # Support had no say in this turn, so there is none to wait out in the pool.
            self._turned[streams] = -BLOCKS

    def review(self, bias: Singles | float, named: Flags, gone: Flags) -> tuple[Integers, bool]:
        """Return the streams that have recovered, and whether the fault is over."""
        if gone.any():
            self.culprit[gone], self._peak[gone], self._turned[gone] = False, 0, -BLOCKS
            self._support.drop(gone)
        _weigh(self.culprit, self._weight)
        support, blocks = self._support.in_window(bias), self._support.blocks
        heard = blocks > 0 if self._many_raised else np.zeros(blocks.size, np.bool_)
        filled = min(self._steps / WINDOW, 1)
        if filled == 1 or not self.widespread:
            needed = _MANY_GO_ON if self.widespread else _WIDESPREAD
            others, _ = _pool(support, (heard > self.culprit).astype(np.float32))
            self.widespread = others > needed * math.sqrt(filled)
        if filled < 1:
            return np.empty(0, np.int64), False
        # The scores that turned a stream would speak for that turn whatever the truth. So a new
        # culprit is not judged, and a recovered one stays in the pool, until they have passed.
        settled = blocks >= self._turned + BLOCKS
        remaining = None if _supported(support, heard) else self._remaining(settled, bias, named)
        if remaining is None:
            recovered = self.culprit & settled & (support < _LEAST_SUPPORT)
        else:
            recovered = ~remaining
        streams = recovered.nonzero()[0]
        if streams.size:
            turned = streams[self.culprit[streams]]
            self.culprit[turned], self._turned[turned] = False, blocks[turned]
            self._peak[streams] = 0
        return streams, remaining is not None

    def _remaining(self, settled: Flags, bias: Singles | float, named: Flags) -> Flags | None:
        """If the fault as a whole is over, return the culprits that have one of their own."""
        pool = self.culprit == settled
        pooled = int(np.count_nonzero(pool))
        if not pooled and self.culprit.any():
            return None
        # Of many culprits, the last to remain are those whose bias is the largest.
        accused = max(int(np.count_nonzero(self._weight)), 1)
        support = self._support.in_window(bias * math.sqrt(math.log2(accused + 1)))
        # A long-standing culprit counts for more than a healthy stream that was one by chance.
        if _supported(support, self._weight * pool if pooled else named):
            return None
        least = np.where(settled, _beyond_chance(pooled), _beyond_chance(pool.size))
        return self.culprit & ((support > least) | (self._support.blocks < BLOCKS))


def _supported(support: Singles, weights: Singles | Flags) -> bool:
    joint, streams = _pool(support, weights.astype(np.float32, copy=False))
    return joint > min(_ONE_GOES_ON + math.log(streams) / 2, _MANY_GO_ON)


def _beyond_chance(streams: int) -> float:
    """Return a support that none of so many healthy streams is likely to have."""
    return -NormalDist().inv_cdf(0.002 / max(streams, 1))


@kernel
def _follow_peaks(w: Singles, peak: Singles, plunge: float, plunged: Flags) -> int:
    count = 0
    for i in range(w.size):
        peak[i] = max(peak[i], w[i])
        fell = np.float64(peak[i] - w[i]) > plunge
        plunged[i] = fell
        count += 1 if fell else 0
    return count


@kernel
def _mark(w: Singles, culprit: Flags, ordinary: float, sure: float, frozen: Flags) -> int:
    new, least, limit = 0, np.float32(ordinary), np.float32(sure)
    for i in range(w.size):
        frozen[i] = culprit[i] | (w[i] > least)
        new += 1 if (w[i] > limit) > culprit[i] else 0
    return new


@kernel
def _count_idle(
    w: Singles, ordinary: float, culprit: Flags, intervals: Floats, idle: Singles
) -> int:
    count, most = 0, np.float32(ordinary)
    for i in range(w.size):
        # As with support, a slow stream's window is longer.
        longer = idle[i] + np.float32(STRIDE / max(intervals[i], STRIDE))
        blocks = longer if culprit[i] & (w[i] <= most) else np.float32(0)
        idle[i] = blocks
        count += 1 if blocks >= BLOCKS else 0
    return count


@kernel
def _weigh(culprit: Flags, weight: Singles) -> None:
    for i in range(weight.size):
        weight[i] = min(weight[i] + np.float32(culprit[i]), _MOST_WEIGHT)


@summing_kernel
def _pool(support: Singles, weights: Singles) -> tuple[float, float]:
    """Return the streams' joint support, and how many streams it in effect rests on."""
    joint = total = squares = 0.0
    for i in range(support.size):
        weight = np.float64(weights[i])
        joint += weight * support[i]
        total += weight
        squares += weight * weight
    squares = max(squares, 1.0)
    return joint / math.sqrt(squares), max(total * total / squares, 1.0)
