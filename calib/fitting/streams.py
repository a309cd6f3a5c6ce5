"""The first stage, which needs one stream alone: how it reports, what to set aside, its cycles."""

from dataclasses import dataclass, replace

import numpy as np

from calib.fitting.cycles import DAY, WEEK, learn_cycle
from calib.fitting.grid import Grid
from calib.fitting.measures import finite, fold_edges, quantiles, scatter
from calib.fitting.reporting import Reporting, learn_reporting
from calib.fitting.stretches import find_unusual_stretches
from edged.kernels.arrays import Floats, Integers, Singles
from edged.model.fitted.cycles import Profile

LEAST_READINGS = 30


@dataclass(frozen=True)
class Stream:
    name: str
    reporting: Reporting
    values: Singles
    """Fresh, centred and scaled, with gaps for what is set aside."""
    expected: Singles | None
    """What its cycles expect, out of fold."""
    day: Profile | None
    week: Profile | None
    edges: Integers
    """The first row of each fold, and the end."""
    set_aside: list[slice]

    @property
    def scale(self) -> float:
        return float(self.reporting.cleaning.scale[0])

    @property
    def resolution(self) -> float:
        return self.reporting.resolution / self.scale

    @property
    def deviations(self) -> Floats:
        values = self.values.astype(np.float64)
        return values if self.expected is None else values - self.expected


def prepare(name: str, values: Floats, grid: Grid) -> Stream | None:
    """Return None for a stream with too few fresh readings to learn from."""
    if np.isfinite(values).sum() < LEAST_READINGS:
        return None
    reporting, fresh = learn_reporting(values, grid)
    if np.isfinite(fresh).sum() < LEAST_READINGS:
        return None
    stream = _learn(name, reporting, fresh, grid, find_unusual_stretches(fresh))
    # Less unusual stretches show only once the cycles are out of the way.
    if stream.expected is not None and (more := find_unusual_stretches(stream.deviations)):
        return _learn(name, reporting, fresh, grid, stream.set_aside + more)
    return stream


def _learn(
    name: str, reporting: Reporting, fresh: Floats, grid: Grid, set_aside: list[slice]
) -> Stream:
    for rows in set_aside:
        fresh[rows] = np.nan
    present = np.isfinite(fresh)
    centre = float(quantiles(fresh[present], (0.5,))[0])
    # Any change in a constant is a large one, except in its last digits.
    scale = scatter(fresh[present] - centre, reporting.resolution) or 1e-6 * (abs(centre) or 1)
    cleaning = replace(reporting.cleaning, centre=np.array([centre]), scale=np.array([scale]))
    values = np.clip((fresh - centre) / scale, -1e9, 1e9)
    edges = fold_edges(present)

    expected = np.zeros(values.size)
    day, week = (
        learn_cycle(cycle, values - expected, grid, edges, expected)
        if finite(values).any()
        else None
        for cycle in (DAY, WEEK)
    )
    cyclic = day is not None or week is not None
    if cyclic:
        values[edges[1:-1]] = np.nan  # or the change from one fold's cycle to the next is a jump
    return Stream(
        name,
        replace(reporting, cleaning=cleaning),
        values.astype(np.float32),
        expected.astype(np.float32) if cyclic else None,
        day,
        week,
        edges,
        set_aside,
    )
