"""The global statistics: one G from the W of every stream."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edged.detect.distribution import Distribution, positions
from edged.detect.excess import Excess
from edged.detect.sorting import sorted_rows
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import kernel, summing_kernel
from edged.state import Saved, Schema

_DECAYS = np.array([0.4, 0.6, 0.7])  # of D's three speeds
# Between the value smoothed once and twice, which also keeps the second at unit variance.
_CORRELATIONS = 1 / np.sqrt(1 + _DECAYS**2)
# Single large scores are G's business, and would linger in D after the fault.
_LARGEST_IN_D = 6.0


@dataclass(frozen=True)
class GlobalChoice:
    """A kind of global statistic with its parameters."""

    kind: str = "quantile"
    b: float = 0.0
    """The threshold of `soft-threshold`."""
    dense_offset: float = 0.0
    dense_scale: float = 0.0
    """`combined` puts its D on G's scale as `dense_scale * (D - dense_offset)`."""

    def build(self, distribution: Distribution, size: int) -> "GlobalStatistic":
        statistic = GLOBAL_KINDS[self.kind](self, distribution, size)
        statistic.watch(size)
        return statistic


class GlobalStatistic(Saved):
    power: ClassVar[int] = 2
    """G grows as this power of W."""

    def __init__(self, choice: GlobalChoice, distribution: Distribution, size: int) -> None:
        self._choice = choice
        self._distribution = distribution
        self._size = size

    def watch(self, live: int) -> None:
        """Expect only `live` streams to speak. The others rest at W = 0."""

    def forget(self, streams: Flags | Integers) -> None:
        """Drop whatever is remembered of these streams."""

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        """Fill `g[step]` from `w[step, stream]` and its scores."""
        raise NotImplementedError

    def without(self, streams: Integers, w: Singles, g: Floats) -> None:
        """Fill `g` for the last step again, as if these streams were healthy and had these W."""
        self.combine(w, w, g)

    def alone(self, h: float) -> float:
        """Return the W at which one stream passes the limit while the others are at 0."""
        w, g, low, high = np.zeros((1, self._size), np.float32), np.empty(1), 1e-3, 1e6
        while high > 1.001 * low:
            w[0, 0] = middle = (low * high) ** 0.5
            self.without(np.arange(self._size), w, g)
            low, high = (low, middle) if g[0] > h else (middle, high)
        return high

    def part_way(self, h: float, share: float) -> float:
        """Return G when the evidence has come this share of its way from typical to the limit."""
        w = self._distribution.expected(self._size, self._size).astype(np.float32)[None]
        g = np.empty(1)
        self.combine(w, np.full_like(w, np.nan), g)
        typical = float(g[0])
        return typical + (h - typical) * share**self.power


class Quantile(GlobalStatistic):
    """The paper's G."""

    def watch(self, live: int) -> None:
        self._excess = Excess(self._distribution, live, self._size)

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        self._excess.fill(w, g)


class Zou(GlobalStatistic):
    """The paper's G on the logistic scale, with streams at W = 0 left out of the sum."""

    def watch(self, live: int) -> None:
        p = positions(live)
        self._expected = np.concatenate([np.zeros(self._size - live), np.log(p / (1 - p))])
        # The last of equal levels gives P(W <= level).
        levels, last = np.unique(self._distribution.levels[:0:-1], return_index=True)
        self._levels = levels
        self._logits = np.log(np.expm1(self._distribution.depths[:0:-1][last]))

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        ordered, scale = sorted_rows(w), self._distribution.tail_scale
        _sum_squared_logit_excess(ordered, self._levels, self._logits, scale, self._expected, g)


class SoftThreshold(GlobalStatistic):
    """The sum of what each W has above b. With b = 0 it is `sum`."""

    power = 1

    def watch(self, live: int) -> None:
        healthy = self._distribution.expected(1000, 1000)
        self._stand_in = (self._size - live) * float(np.maximum(healthy - self._choice.b, 0).mean())

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        _sum_excess(w, float(self._choice.b), self._stand_in, g)


class Max(GlobalStatistic):
    power = 1

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        g[:] = w.max(axis=1)


class Combined(Quantile):
    """The paper's G, or D if that is higher. D is quick when many streams move a little.

    Each score is smoothed at three speeds and scaled to unit variance. D is the largest of the
    three sums of squares over the streams. Smoothing is done twice over, which weighs the recent
    past more like a window does, and finds a step some 4% sooner than smoothing once.
    """

    schema = Schema(smoothed="_smoothed")

    def __init__(self, choice: GlobalChoice, distribution: Distribution, size: int) -> None:
        super().__init__(choice, distribution, size)
        self.follow(plants=1)

    def follow(self, plants: int) -> None:
        """Start afresh on several plants. The rows given to `combine` then take turns."""
        # Starting from zeros would leave D low, and slow, for its first steps. These values have
        # the steady state's variances, and a stream that never speaks adds exactly its mean, 1.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, plants, 1, self._size))
        shared = _CORRELATIONS[:, None]
        once = shared * signs[0] + np.sqrt(1 - shared**2) * signs[1]
        self._rest = np.stack(np.broadcast_arrays(once, signs[0]), axis=2).astype(np.float32)
        self._smoothed = self._rest.copy()  # [plant, speed, once or twice, stream]

    def forget(self, streams: Flags | Integers) -> None:
        self._smoothed[..., streams] = self._rest[..., streams]

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        super().combine(w, scores, g)
        offset, scale = float(self._choice.dense_offset), float(self._choice.dense_scale)
        _raise_to_dense(scores, self._smoothed, offset, scale, g)

    def without(self, streams: Integers, w: Singles, g: Floats) -> None:
        super().combine(w, w, g)
        squares = np.square(self._smoothed[0, :, 1], dtype=np.float64)
        squares[:, streams] = 1
        dense = squares.sum(axis=1).max() - self._choice.dense_offset
        g[0] = max(g[0], self._choice.dense_scale * dense)


GLOBAL_KINDS: dict[str, type[GlobalStatistic]] = {
    "quantile": Quantile,
    "zou": Zou,
    "soft-threshold": SoftThreshold,
    "max": Max,
    "sum": SoftThreshold,
    "combined": Combined,
}


@summing_kernel
def _sum_excess(w: Singles, b: float, start: float, g: Floats) -> None:
    for step in range(w.shape[0]):
        row, total = w[step], start
        for i in range(row.size):
            excess = np.float64(row[i]) - b
            total += excess if excess > 0 else 0.0
        g[step] = total


@kernel
def _sum_squared_logit_excess(
    ordered: Singles, levels: Floats, logits: Floats, tail_scale: float, expected: Floats, g: Floats
) -> None:
    for step in range(ordered.shape[0]):
        total, k = 0.0, 0
        for i in range(ordered.shape[1]):
            w = np.float64(ordered[step, i])
            if w <= levels[0]:
                continue
            if w >= levels[-1]:
                logit = logits[-1] + (w - levels[-1]) / tail_scale
            else:
                while k + 32 < levels.size and levels[k + 32] <= w:
                    k += 32
                while levels[k + 1] <= w:
                    k += 1
                share = (w - levels[k]) / (levels[k + 1] - levels[k])
                logit = logits[k] + share * (logits[k + 1] - logits[k])
            total += max(logit - expected[i], 0.0) ** 2
        g[step] = total


@summing_kernel
def _raise_to_dense(
    scores: Singles, smoothed: Singles, offset: float, scale: float, g: Floats
) -> None:
    for row in range(scores.shape[0]):
        plant, x = smoothed[row % smoothed.shape[0]], scores[row]
        for speed in range(_DECAYS.size):
            once, twice, decay = plant[speed, 0], plant[speed, 1], _DECAYS[speed]
            first_gain = np.sqrt(1 - decay * decay)
            second_gain = (1 - decay * decay) * _CORRELATIONS[speed]
            total = 0.0
            for i in range(x.size):
                score = np.float64(x[i])
                capped = _LARGEST_IN_D if score > _LARGEST_IN_D else score
                capped = -_LARGEST_IN_D if capped < -_LARGEST_IN_D else capped
                a, b = np.float64(once[i]), np.float64(twice[i])
                new_a = decay * a + first_gain * capped
                new_b = decay * b + second_gain * new_a if score == score else b
                once[i], twice[i] = new_a if score == score else a, new_b
                total += new_b * new_b
            g[row] = max(g[row], scale * (total - offset))
