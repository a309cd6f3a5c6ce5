"""The global statistics: one G from the W of every stream."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edged.detect.distribution import Distribution, positions
from edged.detect.excess import Excess
from edged.detect.sorting import sorted_rows
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import kernel, summing_kernel
from edged.state import Saved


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


def _combined(choice: GlobalChoice, distribution: Distribution, size: int) -> GlobalStatistic:
    from edged.detect.combined import Combined  # which builds on this module

    return Combined(choice, distribution, size)


GLOBAL_KINDS: dict[str, Callable[[GlobalChoice, Distribution, int], GlobalStatistic]] = {
    "quantile": Quantile,
    "zou": Zou,
    "soft-threshold": SoftThreshold,
    "max": Max,
    "sum": SoftThreshold,
    "combined": _combined,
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
