"""The user's own thresholds, in a stream's units: `high` and `low`, and `min_change`."""

from collections.abc import Callable

import numpy as np

from edged.incidents.settings import Settings
from edged.kernels.arrays import Flags, Floats, Integers
from edged.model.protocol import Model
from edged.state import Saved, Schema

# The readings must pass `min_change` by so many spreads in all, which noise alone seldom does.
_BEYOND_NOISE = 5.0


class Thresholds(Saved):
    schema = Schema(side="sides", heard_at="heard_at", excess="_excess")

    def __init__(self, model: Model, stuck_for: Callable[[Integers], Floats]) -> None:
        self._model, self._stuck_for, size = model, stuck_for, model.pinned.size
        self.sides = np.zeros(size, np.int8)
        """1 where the latest reading is above `high`, and -1 where it is below `low`."""
        self.heard_at = np.zeros(size, np.int64)
        """The step of that reading."""
        self._excess = np.zeros((2, size), np.float32)  # a CUSUM past `min_change`, up and down

    def crossed(self, values: Floats, step: int, settings: Settings) -> Integers:
        """Take a step. Return the streams that it shows beyond a limit."""
        streams = settings.limited[np.isfinite(values[settings.limited])]
        above = values[streams] > settings.high[streams]
        below = values[streams] < settings.low[streams]
        self.sides[streams], self.heard_at[streams] = above.astype(np.int8) - below, step
        return streams[above | below]

    @np.errstate(over="ignore", invalid="ignore")
    def too_small(self, fresh: Flags, settings: Settings) -> Integers:
        """Take a step in which some are `fresh`. Return those whose change is not worth telling."""
        streams, model = settings.tolerant, self._model
        value, expected, spread, *_ = model.compare(streams)
        least, bound = settings.min_change[streams], _BEYOND_NOISE * np.nan_to_num(spread)
        off = np.nan_to_num(np.stack([value - expected, expected - value]) - least) * fresh[streams]
        # The upper bound lets it fall back soon after a large change.
        excess = self._excess[:, streams] = (self._excess[:, streams] + off).clip(
            0, 2 * bound + least
        )
        worth = (excess.max(axis=0) > bound) | (self._stuck_for(streams) > 0)
        return np.asarray(streams[~(worth | model.pinned[streams])])

    def are_within(self, streams: Integers) -> Flags:
        """Say which streams show no sign of passing their `min_change`."""
        return np.asarray(self._excess[:, streams].max(axis=0) == 0)
