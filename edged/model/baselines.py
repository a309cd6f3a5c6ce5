"""From the errors of forecasts to scores, against two baselines.

The *quick* baseline follows whatever lasts, in level and spread, so its scores show sharp changes
in any season. The *slow* one moves over days and is pinned while its stream is in a fault, so its
scores show a drift, and an offset for as long as it stays.
"""

import math

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel
from edged.model.parameters import FORECASTS, LEVEL, LINKED_NEXT, NEXT, Parameters
from edged.model.relearning import MEAN_SIZE, SETTLING
from edged.state import Saved, Schema

# The rows of the scores. QUICK has one for each forecast, and SLOW one for each of the two levels.
QUICK, SLOW, SIZE = 0, 4, 6
SCORES = 7
_FORECAST_OF = [0, 1, 2, 3, 0, 1]
_SHIFT_OF = [*_FORECAST_OF, FORECASTS]

QUICK_READINGS = 50.0
"""The memory of the quick baseline. Fewer would follow a moderate fault before it is seen."""

# In spreads: a baseline moves no faster for a larger error, so a few wild ones do not carry it off.
CLIP = 3.0
# Errors beyond so many spreads grow as their root, so several large ones outweigh a single spike.
_LINEAR_TO = 1.5
# With each reading that is back where it was, the quick baseline returns by this share.
_RETURN = 0.25
# In spreads, added to an error before its logarithm is taken, since rounding makes some exactly 0.
_LEAST_SIZE = 0.3
# The spread of a stream that has not moved yet, as a share of its value.
_ASSUMED_SPREAD = 0.01
# A slow level that starts again is sure after one of the days that it remembers.
_DAYS = 7
# A baseline that is still settling starts again at a reading so many spreads off, and so once more
# after a glitch, which also spoils the next two forecasts.
_WILD = 30.0
# Where no refit will take up a drift, a pinned slow level still follows errors within so many
# spreads. Or a stream that walks off after a false alarm would stay in it.
_DRIFT = 2.0
_LARGEST = 1e4  # spreads, so that every sum of scores fits a float16


class Baselines(Saved):
    schema = Schema(level="level", spread="spread", pinned="pinned", counts="_counts")

    def __init__(self, parameters: Parameters, drifts: bool) -> None:
        size, self._drift = parameters.size, _DRIFT * drifts
        self.level, self.spread = parameters.shift[_SHIFT_OF], parameters.spread[_FORECAST_OF]
        self.pinned = np.full((FORECASTS, size), np.nan)
        """Where a stream in a fault was before it, so that coming back is no second fault."""
        # The readings behind the quick level, the slow level and the spreads. The first few of
        # each are averaged evenly.
        self._counts = np.tile(np.where(parameters.span_s > 0, np.inf, 0.0), (3, 1))
        self._gains = np.zeros((5, size))
        self.take(parameters)

    def take(self, parameters: Parameters) -> None:
        self._learnt, self._noise = parameters.spread.copy(), parameters.noise.copy()

    @property
    def settled(self) -> Flags:
        """The streams that have a baseline to be held against."""
        return np.asarray(self._counts[2] > SETTLING)

    def relearn(self, streams: Integers) -> None:
        """Take these streams' next readings as normal."""
        self._counts[:, streams] = 0

    def begin(self, streams: Integers) -> None:
        """Know nothing of these streams."""
        self.level[:, streams] = self.spread[:, streams] = 0
        self.relearn(streams)

    def catch_up(self, streams: Flags, slow: bool) -> None:
        """Let these streams' levels start again from their next readings, after a hole."""
        self._counts[: 1 + slow, streams] = 0

    def switch(self, parameters: Parameters, streams: Flags, afresh: Flags, recent: Floats) -> None:
        """Go on with these streams' new forecasts. Those marked `afresh` follow on from none.

        A spread that was relearnt within the `recent` readings knows more than the past does.
        """
        spread, shift = parameters.spread[_FORECAST_OF], parameters.shift * streams
        new = afresh & streams
        self.level[new[[*_FORECAST_OF, NEXT]]] = 0
        self.pinned[new] *= 0
        self.level += shift[_SHIFT_OF]
        self.pinned += shift[:FORECASTS]
        stays = ~streams | (self._counts[2] < recent)
        self.spread[SLOW:] = np.maximum(spread[SLOW:], self.spread[SLOW:] * stays)
        self.spread[:] = np.where(new[_FORECAST_OF], spread, self.spread)
        self._counts[1:, new[LEVEL]] = np.inf

    def score(
        self,
        values: Floats,
        errors: Floats,
        unrest: Singles,
        slow_gains: Floats,
        spoiled: Flags,
        scores: Singles,
    ) -> None:
        """Fill `scores[row, stream]`. A `spoiled` forecast is followed, but gives no score."""
        slow = errors[LEVEL], self.level[SLOW], self.spread[SLOW]
        _count(values, *slow, slow_gains, self._counts, self._gains)
        kept = self._drift, self.level, self.spread
        _score(
            values,
            errors,
            unrest,
            spoiled,
            self._learnt,
            self._noise,
            self.pinned,
            self._gains,
            *kept,
            scores,
        )


def size_of(errors: Floats) -> Floats:
    """Return how large surprises are, given in spreads. It is what the SIZE score goes by."""
    return np.asarray(np.log(np.minimum(np.abs(errors), _LARGEST) + _LEAST_SIZE))


@inlined
def _within(x: float, bound: float) -> float:
    return -bound if x < -bound else bound if x > bound else x


@kernel
def _count(
    values: Floats,
    errors: Floats,
    levels: Floats,
    spreads: Floats,
    slow_gains: Floats,
    counts: Floats,
    gains: Floats,
) -> None:
    """Fill `gains`: of the quick level, of the slow one, for an even mean of the slow level
    and of the spreads, and the doubt about a slow level that rests on few readings.
    """
    for i in range(values.size):
        new = 1.0 if values[i] == values[i] else 0.0
        wild = (counts[2, i] < SETTLING) & (abs(errors[i] - levels[i]) > _WILD * spreads[i] > 0)
        for kind in range(3):
            counts[kind, i] = -1.0 if wild else counts[kind, i] + new
        gains[0, i] = max(1 / max(counts[0, i], 1.0), 1 / QUICK_READINGS)
        gains[1, i] = slow_gains[i]
        gains[2, i] = 1 / max(counts[1, i], 1.0)
        gains[3, i] = 1 / max(counts[2, i], 1.0)
        gains[4, i] = (
            max(1 - counts[1, i] * slow_gains[i] * _DAYS, 0.0) if slow_gains[i] > 0 else 0.0
        )


@kernel
def _score(
    values: Floats,
    errors: Floats,
    unrest: Singles,
    spoiled: Flags,
    learnt: Floats,
    noise: Floats,
    pinned: Floats,
    gains: Floats,
    drift: float,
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
            scale = spread[i] * np.float64(unrest[i]) if spread[i] > 0 else assumed
            x = _within(off / scale, _LARGEST) if scale > 0 else 0.0 * off
            settling = young * SETTLING >= 1
            step = off if settling else scale * _within(x, CLIP)
            # After a hole, a slow level catches up with an ordinary reading, but not with a fault.
            even = gains[2, i] if (abs(x) < CLIP) | (gains[2, i] == young) else 0.0
            quick_gain = gains[0, i] if forecast < NEXT else max(young, 1 / QUICK_READINGS)
            held = gains[1, i] * (abs(x) < drift)
            gain = (
                quick_gain if quick else held if before[i] == before[i] else max(gains[1, i], even)
            )
            spread_gain = (
                max(young, 1 / QUICK_READINGS) if quick else young * (before[i] != before[i])
            )
            size = 0.0 if young == 1 else abs(step) / (MEAN_SIZE * np.float64(unrest[i]))
            wider = spread[i] + spread_gain * (size - spread[i])
            follows = (off == off) & (quick | (not unfit[i]))
            level[i] = start + gain * step if follows else level[i]
            spread[i] = max(wider, least[i]) if follows else spread[i]
            doubt = quick_gain - 1 / QUICK_READINGS if quick else gains[4, i]
            x -= doubt * _within(x, CLIP)
            score = x / math.sqrt(math.sqrt(1 + x * x * (1 / _LINEAR_TO**2)))
            out[i] = math.nan if settling | unfit[i] else score
    for i in range(values.size):
        linked = not (spoiled[LINKED_NEXT, i] or math.isnan(errors[LINKED_NEXT, i]))
        forecast = LINKED_NEXT if linked else NEXT
        scale = learnt[forecast, i] if learnt[forecast, i] > 0 else spreads[forecast, i]
        scale *= np.float64(unrest[i])
        if math.isnan(errors[forecast, i]) or scale == 0:
            scores[SIZE, i] = math.nan
            continue
        surprise = abs(errors[forecast, i] - levels[QUICK + forecast, i])
        returned = abs(errors[forecast, i] - pinned[forecast, i])
        surprise = returned if 2 * returned < surprise else surprise
        off = math.log(min(surprise / scale, _LARGEST) + _LEAST_SIZE)
        off -= noise[i] + levels[SIZE, i]
        # While it is learnt anew, a glitch must not count for much.
        anew = gains[3, i] > 2 * gains[1, i]
        step = gains[3, i] * _within(off, CLIP / 2) if anew else 2 * gains[1, i] * off
        levels[SIZE, i] += step * math.isnan(pinned[NEXT, i])
        scores[SIZE, i] = math.nan if gains[3, i] * SETTLING >= 1 else off
