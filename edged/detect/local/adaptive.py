"""The paper's section 3.2: a two-sided CUSUM that estimates the shift as it goes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from edged.detect.changes import DOWN, UP
from edged.errors import InputError
from edged.kernels.arrays import Integers, Singles, State, aligned_zeros
from edged.kernels.jit import inlined, kernel

# Rows of the state: the paper's C, S and T for a rise, then for a fall with the sign turned.
_RISE, _FALL = 0, 3
_ZERO, _HALF, _ONE = np.array([0, 0.5, 1], np.float32)


@dataclass(frozen=True)
class Adaptive:
    kind: ClassVar[str] = "adaptive"
    reference_size: ClassVar[int] = 0

    rho: float = field(default=0.25, metadata={"help": "the smallest shift that matters"})
    prior_sum: float = field(default=1.0, metadata={"help": "the paper's s"})
    prior_count: float = field(default=4.0, metadata={"help": "the paper's t"})

    def __post_init__(self) -> None:
        rho, total, count = float(self.rho), float(self.prior_sum), float(self.prior_count)
        if not 0.05 <= rho <= 5:
            raise InputError(f"rho is {rho}; give 0.05 to 5 standard deviations")
        if not (0.001 <= count <= 1000 and 0 <= total <= 5 * count):
            raise InputError(
                f"the prior's sum and count are {total} and {count}; give a "
                "count from 0.001 to 1000, and a sum from 0 to 5 times the count"
            )

    def blank(self, streams: int) -> State:
        return aligned_zeros(6, streams)

    def accepts(self, state: State) -> bool:
        return bool(np.isfinite(state).all() and (state >= 0).all())

    def update(self, state: State, scores: Singles, w: Singles) -> None:
        _update(state, scores, w, self._parameters)

    def describe(self, state: State, streams: Integers) -> tuple[Integers, Integers]:
        rising = state[_RISE, streams] >= state[_FALL, streams]
        readings = state[np.where(rising, _RISE, _FALL) + 2, streams]
        return np.where(rising, UP, DOWN), readings.astype(np.int64)

    @cached_property
    def _parameters(self) -> Singles:
        return np.array([self.rho, self.prior_sum, self.prior_count], np.float32)


@inlined
def _advance(
    c: float, total: float, count: float, x: float, rho: float, s: float, t: float
) -> tuple[float, float, float]:
    mu = max(rho, (s + total) / (t + count))  # from the readings before this one
    after = c + mu * (x - _HALF * mu)
    # Selections and no branch, so that the loop is vectorised.
    gap, alive = x != x, after > 0
    return (
        c if gap else after if alive else _ZERO,
        total if gap else total + x if alive else _ZERO,
        count if gap else count + _ONE if alive else _ZERO,
    )


@kernel
def _update(state: State, scores: Singles, w: Singles, parameters: Singles) -> None:
    rho, s, t = parameters[0], parameters[1], parameters[2]
    up, up_sum, up_count = state[_RISE], state[_RISE + 1], state[_RISE + 2]
    down, down_sum, down_count = state[_FALL], state[_FALL + 1], state[_FALL + 2]
    for step in range(scores.shape[0]):
        row, out = scores[step], w[step]
        for i in range(row.size):
            x = row[i]
            rise = _advance(up[i], up_sum[i], up_count[i], x, rho, s, t)
            fall = _advance(down[i], down_sum[i], down_count[i], -x, rho, s, t)
            up[i], up_sum[i], up_count[i] = rise
            down[i], down_sum[i], down_count[i] = fall
            out[i] = max(rise[0], fall[0])


STATISTIC = Adaptive
