"""Whether a fault is over: a CUSUM of "back at the baseline" against "still in the fault".

W cannot tell, since it takes as long to come down as it took to go up. The fault is whatever the
stream's scores have shown from its onset to the last time that this CUSUM was at zero. That also
says what kind of change it is. A learnt model has `fading.py` in place of this.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edged.detect.changes import DOWN, NOISIER, QUIETER, UP
from edged.detect.evidence import Evidence
from edged.incidents.events import STUCK
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel
from edged.model.protocol import Model
from edged.state import Saved, Schema

# A stream is back only if it is nearer to its baseline than to a fault of at most this shift or
# spread. So a large fault that has merely shrunk goes on.
_LARGEST_SHIFT, _LARGEST_SPREAD = 1.5, 3.0
# And of at least this shift, or it could never be shown to be back. Streams that changed together
# tend to come back together, so the shift grows with the logarithm of those that have, and the
# evidence that is needed shrinks. Else the slowest of many would keep their incident open for long.
_LEAST_SHIFT, _LEAST_SHIFT_GROWTH = 0.5, 0.14
# Of thousands, some seem to be back by chance. They count in full from this share on.
_TELLING_SHARE = 0.25
# A fault must be outweighed by the square of its age, so that it seldom clears too soon however
# long it lasts. But a weak one may take no more readings than this, on average.
_MOST_READINGS, _LEAST_AGE = 38, 10
# Nor more than this share of the budget, or false incidents would be open much of the time.
_SHARE_OF_BUDGET = 1 / 15
# The log-likelihood ratio that changes our mind about the kind of change.
_CONVINCING = 6.0
# A fault is described by about so many of its latest readings, each cut off at this score.
_REMEMBERED, _CLIP = 200.0, 6.0
# A wild score of any sign is no sign of health: the fault is this likely to have this spread.
_WILD_CHANCE, _WILD_SPREAD = 0.3, 2.0
_LOG_WILD = math.log(_WILD_CHANCE / _WILD_SPREAD)

_COUNT, _SUM, _SQUARES = range(3)


class Recovery(Saved):
    schema = Schema(
        kind="kinds", age="_ages", evidence="_back", in_fault="_fault", since_zero="_pending"
    )

    def __init__(self, model: Model, evidence: Evidence, arl0: float) -> None:
        lanes, size = evidence.room.shape
        self._model, self._evidence, self.stuck_for = model, evidence, model.stuck_for
        self._most_readings = min(float(_MOST_READINGS), _SHARE_OF_BUDGET * arl0)
        self.kinds = np.zeros(size, np.int8)
        self._ages = np.zeros(size, np.float32)
        self._back = np.zeros(size, np.float32)
        # [count, sum or squares; lane; stream] of the scores in the fault, and of those after it
        self._fault = np.zeros((3, lanes, size), np.float32)
        self._pending = np.zeros_like(self._fault)
        none = np.empty(0, np.int64)
        self.watch(none, none, none)

    def watch(self, streams: Integers, ended: Integers, named: Integers) -> None:
        """Follow these streams from now on.

        Each one's incident has let go of `ended` streams and has `named` left.
        """
        leeway = self._model.leeway(streams)
        self._streams, self._witnesses = streams, self._evidence.witnesses(streams)
        hurry = np.log1p(ended) * np.minimum(ended / (ended + named) / _TELLING_SHARE, 1)
        self._shares = 1 / (1 + hurry / 3)
        self._least = _LEAST_SHIFT + np.maximum(_LEAST_SHIFT_GROWTH * hurry, 2 * leeway)
        self._over = np.zeros(streams.size, np.bool_)

    def begin(self, streams: Integers, kinds: Integers, ages: Integers) -> None:
        """Take the scores of so many latest steps as each stream's fault."""
        columns, signs = self._evidence.witnesses(streams)
        recent = self._evidence.recent(np.arange(len(columns))[:, None], columns)
        heard = (np.arange(len(recent))[:, None, None] < ages) & ~np.isnan(recent) & (signs != 0)
        scores = np.where(heard, recent.clip(-_CLIP, _CLIP), 0)
        sums = heard.sum(axis=0), signs * scores.sum(axis=0), np.square(scores).sum(axis=0)
        self._fault[:, :, streams], self._ages[streams] = sums, sums[_COUNT].max(axis=0)
        self._pending[:, :, streams] = self._back[streams] = 0
        self.kinds[streams] = kinds
        self.reconsider(streams)

    def follow(self, held: Flags) -> Integers | None:
        """Take a step in which some are `held` whatever their scores. Return any that end."""
        streams, over = self._streams, self._over
        unlike = self._model.unlike_history(streams)
        stuck = unlike & (self.stuck_for(streams) > 0) if unlike.any() else unlike
        faulty = unlike | held
        if stuck.any():
            # Its scores meanwhile say nothing of what it will read once it moves again.
            self.kinds[streams[stuck]], self._fault[:, :, streams[stuck]] = STUCK, 0
        given = self._evidence.wander, self._least, self._shares, self._most_readings, self.kinds
        kept = self._ages, self._back, self._fault, self._pending, over
        columns, signs = self._witnesses
        count = _follow(self._evidence.latest, streams, columns, signs, faulty, *given, *kept)
        return streams[over] if count else None

    def in_fault(self, streams: Integers) -> Flags:
        """Say which streams' latest readings speak for their fault."""
        return np.asarray(self._back[streams] == 0)

    def reconsider(self, streams: Integers) -> None:
        """Change a stream's kind of change, if another explains its fault convincingly better."""
        counts, sums, squares = self._fault[:, :, streams].astype(np.float64)
        mean, wander = sums / np.maximum(counts, 1), self._evidence.wander[:, None]
        power = np.maximum(squares / np.maximum(counts, 1), 0.05)
        shift = counts / 2 * np.square(np.maximum(np.abs(mean) - wander, 0))
        spread = counts / 2 * (power - 1 - np.log(power)) * (wander == 0)
        kinds, ratios = self.kinds[streams], np.zeros((STUCK + 1, streams.size))
        ratios[UP], ratios[DOWN] = ((shift * side).max(axis=0) for side in (mean > 0, mean < 0))
        # Scores that are mostly to one side, as on a steep ramp, are not just noisier.
        ratios[NOISIER] = (spread * ((power > 1) & (2 * mean * mean < power))).max(axis=0)
        # A switch's scores are always quiet, so only the local statistic may call a stream quieter.
        ratios[QUIETER] = (spread * (power < 1)).max(axis=0) * (kinds == QUIETER)
        better = ratios.max(axis=0) > ratios[kinds, np.arange(streams.size)] + _CONVINCING
        self.kinds[streams] = np.where(better, ratios.argmax(axis=0), kinds)

    def had_one_surprise(self, streams: Integers) -> Flags:
        """Say which streams' faults are no noisier than health, but for a score or two."""
        counts, _, squares = self._fault[:, self._evidence.wander == 0][:, :, streams]
        return np.asarray((squares <= 2 * _CLIP**2 + _LARGEST_SHIFT * counts).all(axis=0))

    def scatter(self, streams: Integers) -> Floats:
        """Return the root mean square of these streams' scores since they seemed to be back."""
        counts, _, squares = self._pending[:, :, streams].sum(axis=1, dtype=np.float64)
        return np.asarray(np.sqrt(squares / np.maximum(counts, 1)))


@inlined
def _between(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@kernel
def _describe(
    count: float, total: float, squares: float, kind: int, least: float
) -> tuple[float, float]:
    """Return the level and spread of the fault in one lane. `least` is 0 but for one lane."""
    mean = total / max(count, 1.0)
    if kind == STUCK:
        return 0.0, _LARGEST_SPREAD
    # Two imagined healthy readings keep the spread of a few from being absurd.
    if kind == NOISIER:
        return 0.0, max(min(math.sqrt((squares + 2) / (count + 2)), _LARGEST_SPREAD), 1 + least)
    if kind == QUIETER:
        return 0.0, min(max(math.sqrt(squares / max(count, 1.0)), 0.5), 1 / (1 + least))
    level = _between(mean, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    if abs(level) < least:
        level = least if kind == UP else -least
    variance = (max(squares - total * mean, 0.0) + 2) / (count + 2)
    return level, _between(math.sqrt(variance), 1.0, _LARGEST_SPREAD)


@kernel
def _follow(
    scores: Singles,
    streams: Integers,
    columns: Integers,
    signs: Floats,
    faulty: Flags,
    wander: Floats,
    least: Floats,
    shares: Floats,
    most_readings: float,
    kinds: NDArray[np.int8],
    ages: Singles,
    back: Singles,
    fault: Singles,
    pending: Singles,
    over: Flags,
) -> int:
    count, lanes = 0, len(scores)
    tells = np.zeros(lanes, np.bool_)
    for k in range(streams.size):
        i = streams[k]
        over[k], kind = False, kinds[i]
        if math.isnan(scores[0, i]):
            continue
        leading, most, plainest, unseen = 0, -math.inf, 0.0, 0.0
        for lane in range(lanes):
            heard = signs[lane, k] != 0 and not math.isnan(scores[lane, columns[lane, k]])
            # The spread of a lane that wanders cannot be told from a few of its scores.
            tells[lane] = heard and (kind <= DOWN or kind == STUCK or wander[lane] == 0)
            readings = max(np.float64(fault[_COUNT, lane, i]), 1.0)
            power = np.float64(fault[_SQUARES, lane, i]) / readings
            mean = abs(np.float64(fault[_SUM, lane, i])) / readings
            size = power if kind == NOISIER else -power if kind == QUIETER else mean
            if tells[lane] and size > most:
                leading, most = lane, size
            shown = math.sqrt(power) - 1 if kind == NOISIER else mean - wander[lane]
            plainest = max(plainest, shown if tells[lane] else 0.0)
            unseen = max(unseen, 0.0 if heard else shown)
        # Lanes that never showed the fault cannot say that it is over.
        if unseen > _LARGEST_SHIFT and plainest < min(unseen / 2, _LARGEST_SHIFT):
            continue

        ratio = divergence = largest = 0.0
        for lane in range(lanes):
            x = np.float64(scores[lane, columns[lane, k]])
            if signs[lane, k] == 0 or math.isnan(x):
                continue
            x = signs[lane, k] * _between(x, -_CLIP, _CLIP)
            pending[_COUNT, lane, i] = np.float64(pending[_COUNT, lane, i]) + 1
            pending[_SUM, lane, i] = np.float64(pending[_SUM, lane, i]) + x
            pending[_SQUARES, lane, i] = np.float64(pending[_SQUARES, lane, i]) + x * x
            if not tells[lane]:
                continue
            level, spread = _describe(
                np.float64(fault[_COUNT, lane, i]),
                np.float64(fault[_SUM, lane, i]),
                np.float64(fault[_SQUARES, lane, i]),
                kind,
                least[k] if lane == leading else 0.0,
            )
            in_fault = -math.log(spread) - ((x - level) / spread) ** 2 / 2
            wild = -math.inf if kind == QUIETER else _LOG_WILD - (x / _WILD_SPREAD) ** 2 / 2
            ratio += -x * x / 2 - max(in_fault, wild)
            its = math.log(spread) + ((1 + level * level) / spread**2 - 1) / 2
            divergence, largest = divergence + its, max(largest, its)
        # The lanes see the same reading, so together they count for no more than the best.
        ratio *= largest / max(divergence, 1e-9)

        evidence = 0.0 if faulty[k] else max(np.float64(back[i]) + ratio, 0.0)
        back[i] = evidence
        if evidence == 0:
            ages[i] += pending[_COUNT, 0, i]
            for lane in range(lanes):
                kept = min(_REMEMBERED / max(np.float64(fault[_COUNT, lane, i]), 1.0), 1.0)
                for part in range(3):
                    before = kept * np.float64(fault[part, lane, i])
                    fault[part, lane, i] = before + np.float64(pending[part, lane, i])
                    pending[part, lane, i] = 0
            continue
        needed = min(2 * math.log(np.float64(ages[i]) + _LEAST_AGE), most_readings * largest)
        over[k] = largest > 0 and evidence > shares[k] * needed
        count += 1 if over[k] else 0
    return count
