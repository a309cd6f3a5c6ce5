"""The paper's section 3.1: a one-sided CUSUM for a known shift."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from edged.detect.changes import DOWN, UP
from edged.errors import InputError
from edged.kernels.arrays import Integers, Singles, State, aligned_zeros
from edged.kernels.jit import kernel

_ZERO, _HALF, _ONE = np.array([0, 0.5, 1], np.float32)


@dataclass(frozen=True)
class Cusum:
    kind: ClassVar[str] = "cusum"
    reference_size: ClassVar[int] = 0

    mu: float = field(default=0.5, metadata={"help": "the shift to look for, with its sign"})

    def __post_init__(self) -> None:
        if not 0.05 <= abs(self.mu) <= 5:
            raise InputError(f"mu is {self.mu}; give 0.05 to 5 standard deviations, up or down")

    def blank(self, streams: int) -> State:
        return aligned_zeros(2, streams)

    def accepts(self, state: State) -> bool:
        return bool(np.isfinite(state).all() and (state >= 0).all())

    def update(self, state: State, scores: Singles, w: Singles) -> None:
        _update(state, scores, w, float(self.mu))

    def describe(self, state: State, streams: Integers) -> tuple[Integers, Integers]:
        change = UP if self.mu > 0 else DOWN
        return np.full(streams.size, change), state[1, streams].astype(np.int64)


@kernel
def _update(state: State, scores: Singles, w: Singles, mu: float) -> None:
    evidence, counts, shift = state[0], state[1], np.float32(mu)
    for step in range(scores.shape[0]):
        row, out = scores[step], w[step]
        for i in range(row.size):
            x, before, count = row[i], evidence[i], counts[i]
            after, longer = before + shift * (x - _HALF * shift), count + _ONE
            # Selections and no branch, so that the loop is vectorised.
            gap, alive = x != x, after > 0
            evidence[i] = before if gap else after if alive else _ZERO
            counts[i] = count if gap else longer if alive else _ZERO
        for i in range(row.size):
            out[i] = evidence[i]


STATISTIC = Cusum
