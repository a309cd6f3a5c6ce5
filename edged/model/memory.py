"""What forecasts are made from: each stream's cycle, and its last few values."""

import math

import numpy as np

from edged.kernels.arrays import Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.model.clock import WEEK_S
from edged.model.parameters import BEFORE_LAST, CYCLE, LAST, LAST_CYCLE, NOW, Parameters
from edged.state import Saved, Schema

# A value is of use for so many of its stream's usual intervals, which bridges a lost reading.
_USABLE = 3.0


class Memory(Saved):
    schema = Schema(
        latest="latest",
        last="_last",
        before_last="_before_last",
        latest_cycle="_latest_cycle",
        last_cycle="_last_cycle",
        waited="_waited",
        repeats="repeats",
    )

    def __init__(self, parameters: Parameters) -> None:
        self._kept = np.full((7, parameters.size), np.nan)
        self.latest: Floats = self._kept[0]
        self._last, self._before_last, self._latest_cycle, self._last_cycle = self._kept[1:5]
        self._waited = self._kept[5]
        self.repeats: Floats = self._kept[6]
        """How many values in a row have equalled the one before. Negative if that is excused."""
        self.repeats[:] = 0
        self.switch(parameters)

    def switch(self, parameters: Parameters) -> None:
        self._week, self._scale = parameters.week.astype(np.float32), parameters.week_scale.copy()
        self._usable = _USABLE * parameters.interval

    def let_rest(self, streams: Integers) -> None:
        """Take these streams' values for gaps, until they change."""
        self.repeats[streams] = -1

    def remember(self, fresh: Floats, seconds: Floats, elapsed: Floats, features: Floats) -> None:
        """Fill `features[step, feature, stream]`, with NaN for what a gap has made stale."""
        known = self._week, self._scale, self._usable
        _remember(fresh, seconds, elapsed, *known, self._kept, features)


@kernel
def _remember(
    fresh: Floats,
    seconds: Floats,
    elapsed: Floats,
    week: Singles,
    scale: Floats,
    usable: Floats,
    kept: Floats,
    out: Floats,
) -> None:
    parts = len(week)
    for step in range(len(fresh)):
        place = seconds[step] * (parts / WEEK_S) - 0.5 + parts
        before, after, way = week[int(place) % parts], week[(int(place) + 1) % parts], place % 1
        for i in range(usable.size):
            cycle = scale[i] * ((1 - way) * np.float64(before[i]) + way * np.float64(after[i]))
            x, latest, waited = fresh[step, i], kept[0, i], kept[5, i] + elapsed[step]
            if x == latest and kept[6, i] < 0:
                x = fresh[step, i] = math.nan
            if x == x:
                on_time = waited <= usable[i]
                kept[2, i] = kept[1, i] if on_time else math.nan
                kept[1, i] = latest if on_time else math.nan
                kept[4, i], kept[3, i] = kept[3, i], cycle
                kept[6, i] = kept[6, i] + 1 if x == latest else 0.0
                kept[0, i], waited = x, 0.0
            kept[5, i] = waited
            out[step, NOW, i] = kept[0, i] if waited <= usable[i] else math.nan
            out[step, LAST, i], out[step, BEFORE_LAST, i] = kept[1, i], kept[2, i]
            out[step, CYCLE, i], out[step, LAST_CYCLE, i] = cycle, kept[4, i]
