"""Many independent plants side by side, so that the monitor's kernels get long rows to work on."""

from dataclasses import dataclass

import numpy as np

from calib.simulation.noise import normal
from calib.simulation.steady_state import memory
from edged.detect.calibration import Bundle
from edged.detect.distribution import Distribution
from edged.detect.global_statistics import Combined, GlobalChoice
from edged.detect.local.protocol import LocalStatistic
from edged.kernels.arrays import Floats, Integers, Singles

# Scores handled in one call: enough to outweigh Python, few enough to stay in the cache.
BLOCK_VALUES = 1 << 17


@dataclass(frozen=True, eq=False)
class Scheme:
    """All that decides G: a bundle without its limit."""

    local: LocalStatistic
    choice: GlobalChoice
    distribution: Distribution
    pool: Singles
    size: int

    @classmethod
    def of(cls, bundle: Bundle) -> "Scheme":
        return cls(
            bundle.local, bundle.global_choice, bundle.distribution, bundle.pool, bundle.size
        )

    @property
    def settling_steps(self) -> int:
        """Steps after which plants no longer show that they came from one finite pool."""
        return 15 * memory(self.local)


class Plants:
    """Each plant's streams start from the pool, as a monitor's do."""

    def __init__(self, scheme: Scheme, count: int, random: np.random.Generator) -> None:
        self.count = count
        self._scheme = scheme
        self._random = random
        self._global = scheme.choice.build(scheme.distribution, scheme.size)
        if isinstance(self._global, Combined):
            self._global.follow(count)
        streams = count * scheme.size
        self._state = scheme.local.blank(streams)
        self._state[:] = scheme.pool[:, random.integers(scheme.pool.shape[1], size=streams)]

    @property
    def block_steps(self) -> int:
        return max(BLOCK_VALUES // (self.count * self._scheme.size), 1)

    def take(self, scores: Singles) -> Floats:
        """Take `scores[step, plant * size + stream]` and return `g[step, plant]`."""
        w, g = np.empty_like(scores), np.empty((len(scores), self.count))
        self._scheme.local.update(self._state, scores, w)
        rows = (g.size, self._scheme.size)
        self._global.combine(w.reshape(rows), scores.reshape(rows), g.reshape(-1))
        return g

    def run(self, steps: int) -> Floats:
        """Take healthy steps and return `g[step, plant]`."""
        streams, block = self.count * self._scheme.size, self.block_steps
        lengths = (min(block, steps - start) for start in range(0, steps, block))
        return np.concatenate([self.take(normal(self._random, n, streams)) for n in lengths])

    def copy(self, sources: Integers, targets: Integers) -> None:
        """Give some plants the local statistics of others."""
        by_plant = self._state.reshape(-1, self.count, self._scheme.size)
        by_plant[:, targets] = by_plant[:, sources]
