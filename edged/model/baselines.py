"""From the errors of forecasts to scores, against two baselines.

The *quick* baseline follows whatever lasts, in level and spread, so its scores show sharp changes
in any season. The *slow* one moves over days and is pinned while its stream is in a fault, so its
scores show a drift, and an offset for as long as it stays.
"""

import math

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel
from edged.model.parameters import FORECASTS, LINKED_NEXT, NEXT
from edged.model.relearning import MEAN_SIZE, SETTLING
from edged.state import Saved, Schema

# The rows of the scores. QUICK has one for each forecast, and SLOW one for each of the two levels.
QUICK, SLOW, SIZE = 0, 4, 6
SCORES = 7

QUICK_READINGS = 50.0
"""The memory of the quick baseline. Fewer would follow a moderate fault before it is seen."""

# In spreads: a baseline moves no faster for a larger error, so a few wild ones do not carry it off.
_CLIP = 3.0
# Errors beyond so many spreads grow as their root, so several large ones outweigh a single spike.
_LINEAR_TO = 1.5
# With each reading that is back where it was, the quick baseline returns by this share.
_RETURN = 0.25
# In spreads, added to an error before its logarithm is taken, since rounding makes some exactly 0.
_LEAST_SIZE = 0.3
# The spread of a stream that has not moved yet, as a share of its value.
_ASSUMED_SPREAD = 0.01
_LARGEST = 1e4  # spreads, so that every sum of scores fits a float16


class Baselines(Saved):
    schema = Schema(level="level", spread="spread", pinned="pinned", counts="_counts")

    def __init__(self, spread: Floats, noise: Floats) -> None:
        """Begin with the learnt spread of each forecast, and the learnt size of a surprise."""
        size = noise.size
        self.level = np.zeros((SCORES, size))
        self.spread = np.vstack([spread, spread[:2]])
        self.level[SIZE] = noise
        self.pinned = np.full((FORECASTS, size), np.nan)
        """Where a stream in a fault was before it, so that coming back is no second fault."""
        # The readings behind the quick level, the slow level and the spreads. The first few of
        # each are averaged evenly.
        self._counts = np.tile(np.where(spread[0] > 0, np.inf, 0.0), (3, 1))
        self._gains = np.zeros((4, size))
        self.learnt = spread.copy()

    @property
    def settled(self) -> Flags:
        """The streams that have a baseline to be held against."""
        return np.asarray(self._counts[2] > SETTLING)

    def relearn(self, streams: Integers) -> None:
        """Take these streams' next readings as normal."""
        self._counts[:, streams] = 0

    def begin(self, streams: Integers) -> None:
        """Know nothing of these streams."""
        self.level[:, streams] = self.spread[:, streams] = self.learnt[:, streams] = 0
        self.relearn(streams)

    def catch_up(self, streams: Flags, slow: bool) -> None:
        """Let these streams' levels start again from their next readings, after a hole."""
        self._counts[: 1 + slow, streams] = 0

    def switch(self, spread: Floats, noise: Floats, afresh: Flags, readings: Floats) -> None:
        """Go on with other forecasts. Those marked `afresh` do not continue the ones before.

        A spread that was relearnt within so many readings knows more than the past does.
        """
        rows = np.vstack([spread, spread[:2]])
        new = np.vstack([afresh, afresh[:2]])
        self.level[:SIZE][new], self.spread[new] = 0, rows[new]
        recent = (self._counts[2] < readings) & ~afresh[0]
        self.spread[SLOW:] = np.maximum(rows[SLOW:], self.spread[SLOW:] * recent)
        self.level[SIZE, afresh[NEXT]] = noise[afresh[NEXT]]
        self._counts[1:, afresh[0]] = np.inf
        self.learnt[:] = spread

    def score(
        self, values: Floats, errors: Floats, slow_gains: Floats, spoiled: Flags, scores: Singles
    ) -> None:
        """Fill `scores[row, stream]`. A `spoiled` forecast is followed, but gives no score."""
        _count(values, slow_gains, self._counts, self._gains)
        kept = self.level, self.spread
        _score(values, errors, spoiled, self.learnt, self.pinned, self._gains, *kept, scores)


def size_of(errors: Floats) -> Floats:
    """Return how large surprises are, given in spreads. It is what the SIZE score goes by."""
    return np.asarray(np.log(np.minimum(np.abs(errors), _LARGEST) + _LEAST_SIZE))


@inlined
def _within(x: float, bound: float) -> float:
    return -bound if x < -bound else bound if x > bound else x


@kernel
def _count(values: Floats, slow_gains: Floats, counts: Floats, gains: Floats) -> None:
    """Fill `gains`: of the quick level, of the slow one, and for an even mean of each kind."""
    for i in range(values.size):
        new = 1.0 if values[i] == values[i] else 0.0
        for kind in range(3):
            counts[kind, i] += new
        gains[0, i] = max(1 / max(counts[0, i], 1.0), 1 / QUICK_READINGS)
        gains[1, i] = slow_gains[i]
        gains[2, i] = 1 / max(counts[1, i], 1.0) if slow_gains[i] > 0 else 0.0
        gains[3, i] = 1 / max(counts[2, i], 1.0)


@kernel
def _score(
    values: Floats,
    errors: Floats,
    spoiled: Flags,
    learnt: Floats,
    pinned: Floats,
    gains: Floats,
    levels: Floats,
    spreads: Floats,
    scores: Singles,
) -> None:
    for row in range(SIZE):
        forecast, quick = row % FORECASTS, row < SLOW
        error, level, spread, out = errors[forecast], levels[row], spreads[row], scores[row]
        least, unfit, before = learnt[forecast], spoiled[forecast], pinned[forecast]
        for i in range(values.size):
            off, young = error[i] - level[i], gains[3, i]
            back = quick & (2 * abs(error[i] - before[i]) < abs(off))
            start = level[i] + _RETURN * (before[i] - level[i]) if back else level[i]
            off = error[i] - before[i] if back else off
            assumed = _ASSUMED_SPREAD * abs(values[i] - off)
            scale = spread[i] if spread[i] > 0 else assumed
            x = _within(off / scale, _LARGEST) if scale > 0 else 0.0 * off
            settling = young * SETTLING >= 1
            step = off if settling else scale * _within(x, _CLIP)
            # After a hole, a slow level catches up with an ordinary reading, but not with a fault.
            even = gains[2, i] if (abs(x) < _CLIP) | (gains[2, i] == young) else 0.0
            gain = gains[0, i] if quick else max(gains[1, i], even)
            spread_gain = max(young, 1 / QUICK_READINGS) if quick else young * (gain > 0)
            size = 0.0 if young == 1 else abs(step) * (1 / MEAN_SIZE)
            wider = spread[i] + spread_gain * (size - spread[i])
            follows = (off == off) & (quick | (not unfit[i]))
            level[i] = start + gain * step if follows else level[i]
            spread[i] = max(wider, least[i]) if follows else spread[i]
            score = x / math.sqrt(math.sqrt(1 + x * x * (1 / _LINEAR_TO**2)))
            out[i] = math.nan if settling | unfit[i] else score
    for i in range(values.size):
        linked = not (spoiled[LINKED_NEXT, i] or math.isnan(errors[LINKED_NEXT, i]))
        forecast = LINKED_NEXT if linked else NEXT
        scale = learnt[forecast, i] if learnt[forecast, i] > 0 else spreads[forecast, i]
        if math.isnan(errors[forecast, i]) or scale == 0:
            scores[SIZE, i] = math.nan
            continue
        off = math.log(min(abs(errors[forecast, i]) / scale, _LARGEST) + _LEAST_SIZE)
        off -= levels[SIZE, i]
        levels[SIZE, i] += max(gains[1, i], gains[2, i]) * off
        scores[SIZE, i] = math.nan if gains[3, i] * SETTLING >= 1 else off
