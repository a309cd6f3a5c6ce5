"""A local statistic's healthy steady state, by simulation: its quantile table and its pool."""

import math
from functools import lru_cache

import numpy as np

from calib.progress import Tick, in_parallel
from calib.simulation.noise import normal
from edged.detect.distribution import Distribution
from edged.detect.local.protocol import LocalStatistic
from edged.kernels.arrays import Singles

_TASKS = 8
_BLOCK = 32
_LEVELS = 1024
_POOL_STATES, _POOL_BYTES = 8192, 1_500_000
_CANDIDATES_PER_STATE = 8
_SETTLING_MEMORIES = 80
# The table ends at the level that this many samples exceed. Past it the tail is a fitted line.
_SAMPLES_IN_TAIL = 2000


def cost(local: LocalStatistic) -> int:
    """Return the work in one step of one stream. It is not timed, so that results repeat."""
    return len(local.blank(1)) + 4


@lru_cache(maxsize=8)
def memory(local: LocalStatistic) -> int:
    """Return roughly how many steps a healthy W takes to forget its value."""
    random, state = np.random.default_rng(0), local.blank(64)
    steps = 512
    while True:
        w = np.empty((steps, 64), np.float32)
        local.update(state, normal(random, *w.shape), w)
        found = 2 * float(w.var()) / max(float(np.mean(np.diff(w, axis=0) ** 2)), 1e-12)
        if steps >= 30 * found:
            return max(math.ceil(found), 4)
        steps *= 2


@lru_cache(maxsize=4)
def steady_state(
    local: LocalStatistic, seed: int, samples: int = 40_000_000, streams: int = 2048
) -> tuple[Distribution, Singles]:
    """Follow healthy streams for `samples` steps in all, once they have settled."""
    width = max(streams // _TASKS, 1)
    settling = math.ceil(_SETTLING_MEMORIES * memory(local) / _BLOCK)
    blocks = math.ceil(samples / (_TASKS * width * _BLOCK))
    pool_size = min(_POOL_STATES, _POOL_BYTES // (4 * len(local.blank(1))))
    blocks_between_states = max(blocks * width * _TASKS // (_CANDIDATES_PER_STATE * pool_size), 1)
    # Neighbouring steps say much the same, so a long run keeps only some of them.
    stride = min(max(samples // 10_000_000, 4), _BLOCK)

    def follow(_task: int, random: np.random.Generator, tick: Tick) -> tuple[Singles, Singles]:
        state, w = local.blank(width), np.empty((_BLOCK, width), np.float32)
        seen, candidates = [], []
        for block in range(-settling, blocks):
            local.update(state, normal(random, *w.shape), w)
            if block >= 0:
                seen.append(w[stride - 1 :: stride].flatten())
                if block % blocks_between_states == 0:
                    candidates.append(np.vstack([w[-1], state], dtype=np.float32))
            tick(1 / (settling + blocks))
        return np.concatenate(seen), np.hstack(candidates)

    parts = in_parallel("Steady state", follow, _TASKS, np.random.default_rng([seed, 0]))
    seen, candidates = (np.hstack(part) for part in zip(*parts, strict=True))
    table = _tabulate(seen, samples)
    return table, _pool(table, candidates[0], candidates[1:], pool_size)


def _tabulate(seen: Singles, samples: int) -> Distribution:
    seen.sort()
    depth = math.log(samples / _SAMPLES_IN_TAIL)
    chances = np.exp(-np.linspace(0, depth, _LEVELS))
    levels = seen[((1 - chances) * (seen.size - 1)).astype(int)].astype(np.float64)
    # An exponential tail's scale is its mean excess over any level.
    start = levels[_LEVELS * 2 // 3]
    tail = seen[np.searchsorted(seen, np.float32(start), "right") :]
    return Distribution(levels, depth, float(tail.mean(dtype=np.float64) - start))


def _pool(table: Distribution, w: Singles, states: Singles, count: int) -> Singles:
    """Choose the states whose W lie nearest to the table's even quantiles.

    A draw would differ from the table by its own noise, and many streams that start from it would
    add that up to a bias in G.
    """
    order = np.argsort(w, kind="stable")
    between = (w[order[:-1]] + w[order[1:]]) / 2
    wanted = table.exceeded_with(1 - (np.arange(count) + 0.5) / count)
    return np.ascontiguousarray(states[:, order[np.searchsorted(between, wanted)]])
