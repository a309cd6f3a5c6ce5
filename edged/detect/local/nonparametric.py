"""The paper's section 3.3: four CUSUMs on the region of its own past that a reading falls in.

The ranking is done before, in `edged.model.ranks`. Here a score stands for its rank.
"""

from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from edged.errors import InputError
from edged.kernels.arrays import Integers, Singles, State, aligned_zeros
from edged.kernels.jit import kernel

_PRIOR_SHIFT = 0.25
# Counts are halved on reaching this, which bounds them, and the tables, in a long fault.
_MOST = 1024
# _BEYOND is where a table's terms for a score beyond the region's edge start.
_ZERO, _HALF, _ONE, _BEYOND = np.array([0, 0.5, 1, _MOST + 1], np.float32)


@dataclass(frozen=True)
class Nonparametric:
    """For each CUSUM the state has d + 1 rows: S, then the counts of regions up to each j.

    As in the paper, the counts are dropped at the step after S has come to zero.
    """

    kind: ClassVar[str] = "nonparametric"

    regions: int = field(default=20, metadata={"help": "the paper's d"})
    reference_size: int = field(default=40, metadata={"help": "the paper's n"})

    def __post_init__(self) -> None:
        if not 2 <= self.regions <= 50:
            raise InputError(f"regions is {self.regions}; give 2 to 50")
        if not 2 * self.regions - 1 <= self.reference_size <= 500:
            raise InputError(
                f"the reference size is {self.reference_size}; with {self.regions} regions give "
                f"{2 * self.regions - 1} to 500"
            )

    def blank(self, streams: int) -> State:
        return aligned_zeros(4 * (self.regions + 1), streams)

    def accepts(self, state: State) -> bool:
        counts = state.reshape(4, self.regions + 1, -1)[:, 1:]
        sound = np.isfinite(state).all() and (state >= 0).all() and (counts % 1 == 0).all()
        return bool(sound and (np.diff(counts, axis=1, append=_MOST) >= 0).all())

    def update(self, state: State, scores: Singles, w: Singles) -> None:
        _update(state, scores, w, *self._tables)

    def describe(self, state: State, streams: Integers) -> tuple[Integers, Integers]:
        rows = self.regions + 1
        strongest = state[::rows, streams].argmax(axis=0)  # the CUSUMs lie as `changes.py` has them
        evidence = state[strongest * rows, streams]
        total = state[(strongest + 1) * rows - 1, streams]
        return strongest, np.where(evidence > 0, total, 0).astype(np.int64)

    @cached_property
    def _tables(self) -> tuple[Singles, Singles, Singles]:
        """Every logarithm has a constant plus a count for its argument, so tables serve."""
        d, normal = self.regions, NormalDist()
        j = np.arange(1, d)[:, None]
        # Left to right for the first two CUSUMs, from the centre outward for the others.
        edges = np.vectorize(normal.inv_cdf)(np.stack([j / d, (1 + j / d) / 2])[..., 0])
        weight = d / (j * (d - j))
        rising = d * np.vectorize(normal.cdf)(edges[0, :, None] - _PRIOR_SHIFT)
        prior = np.stack([rising, d - rising[::-1]])  # α summed up to j, for each direction
        count = np.arange(_MOST + 1)
        within = weight * np.log((prior + count) / (j / d) / d)
        beyond = weight * np.log((d - prior + count) / (1 - j / d) / d)
        terms = np.concatenate([within, beyond], axis=2)  # [direction, j, count]
        divisors = weight.sum() * np.log1p(count / d)
        return edges.astype(np.float32), terms.astype(np.float32), divisors.astype(np.float32)


@kernel
def _update(
    state: State, scores: Singles, w: Singles, edges: Singles, terms: Singles, divisors: Singles
) -> None:
    rows, scratch = len(state) // 4, np.empty((4, scores.shape[1]), np.float32)
    for step in range(scores.shape[0]):
        x, out = scores[step], w[step]
        for cusum in range(4):
            if cusum == 2:
                x = np.abs(x)
            part = state[cusum * rows : (cusum + 1) * rows]
            _advance(part, x, edges[cusum // 2], terms[cusum % 2], divisors, scratch)
        up, down, noisier, quieter = state[0], state[rows], state[2 * rows], state[3 * rows]
        for i in range(out.size):
            out[i] = max(max(up[i], down[i]), max(noisier[i], quieter[i]))


@kernel
def _advance(
    state: State, x: Singles, edges: Singles, terms: Singles, divisors: Singles, scratch: Singles
) -> None:
    """Take a step of one CUSUM. The streams are the inner loop, so that it is vectorised."""
    s, totals = state[0], state[-1]
    keep, total, gain, places = scratch[0], scratch[1], scratch[2], scratch[3].view(np.uint32)
    for i in range(x.size):
        keep[i] = _ZERO if s[i] == 0 else _HALF if totals[i] == _MOST else _ONE
        total[i] = np.floor(keep[i] * totals[i])
    for i in range(x.size):
        totals[i] = total[i] + (_ONE if x[i] == x[i] else _ZERO)
        gain[i] = -divisors[np.uint32(total[i])]
    for j in range(edges.size):
        counts, edge, term = state[1 + j], edges[j], terms[j]
        for i in range(x.size):
            count, within = np.floor(keep[i] * counts[i]), x[i] <= edge
            beyond = _BEYOND + total[i] - count
            places[i] = np.int32(count if within else beyond)
            counts[i] = count + (_ONE if within else _ZERO)
        for i in range(x.size):
            gain[i] += term[places[i]]
    for i in range(x.size):
        after = max(s[i] + gain[i], _ZERO)
        s[i] = after if x[i] == x[i] else s[i]


STATISTIC = Nonparametric
