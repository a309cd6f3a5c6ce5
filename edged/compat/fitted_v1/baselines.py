"""Each lane's two baselines: one follows its residuals, and one is pinned when an incident opens.

A *steady* lane has one spread, and a level that at most drifts. While it is pinned, the level may
leave the pinned one no further than history's moved in as long a time, so a fault stays a fault.

A *restless* lane follows whatever lasts, in level and spread. Its pinned baseline stays where it
was before, also after the incident, so that coming back from a fault is no second fault.
"""

import math
from dataclasses import dataclass

import numpy as np

from edged.compat.fitted_v1.tables import FARTHEST
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel
from edged.model.relearning import MEAN_SIZE
from edged.state import Saved, Schema

LEAST_SPREAD = 0.25

_CLIP = 3.0
_PINNED_GAIN = 0.1
_READINGS_TO_FORGET = 2000
# A history may have caught a drift at its turning point. So for a short way, a pinned lane may also
# move so many times as fast as the plant's fastest lanes did.
_BORROWED_SPEED, _BORROWED_REACH = 1.5, 0.75


@dataclass(frozen=True, eq=False)
class Drift:
    """How each lane wanders. Residuals are scaled so that their usual spread is 1."""

    level: Floats
    spread: Floats
    """Where the history ended."""
    level_gain: Floats
    spread_gain: Floats
    """The share of each surprise that is taken for drift. A steady lane's spread has none."""
    reach: Floats
    speed: Floats
    """In k readings, a pinned steady lane's level may move by reach * √k, or by speed * k."""


class Baselines(Saved):
    schema = Schema(
        level="level",
        spread="spread",
        pinned_level="pinned_level",
        pinned_spread="pinned_spread",
        readings_away="_away",
        pinned="pinned",
    )

    def __init__(self, drift: Drift) -> None:
        self._drift = np.stack([drift.level_gain, drift.spread_gain, drift.reach, drift.speed])
        self.restless: Flags = drift.spread_gain > 0
        steady = drift.speed[~self.restless]
        self._plants_speed = (
            _BORROWED_SPEED * float(np.quantile(steady, 0.9)) if steady.size else 0.0
        )
        self._kept = np.stack([drift.level, drift.spread] * 2 + [np.zeros_like(drift.level)])
        self.level: Floats = self._kept[0]
        self.spread: Floats = self._kept[1]
        self.pinned_level: Floats = self._kept[2]
        self.pinned_spread: Floats = self._kept[3]
        self._away = self._kept[4]
        self.pinned = np.zeros(drift.level.size, np.bool_)

    def locate(self, residuals: Floats, ignored: Flags, places: Singles) -> None:
        """Fill `places[step, lane]` with each residual's place, as `tables.look_up` takes it.

        The restless lanes among the `ignored` do not follow these residuals.
        """
        _locate(
            residuals, self.pinned, ignored, self._drift, self._plants_speed, self._kept, places
        )

    def pin(self, lanes: Flags) -> None:
        """Have just these lanes pinned. A steady lane's two baselines are one until then."""
        self.settle(np.flatnonzero((lanes > self.pinned) & self.restless))
        self.pinned[:] = lanes

    def settle(self, lanes: Integers) -> None:
        """Copy the baseline that follows to the pinned one."""
        self._kept[2:4, lanes] = self._kept[:2, lanes]
        self._away[lanes] = 0


@inlined
def _between(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@inlined
def _wider(spread: float, gain: float, surprise: float) -> float:
    moved = spread * (1 + gain * (abs(surprise) * (1 / MEAN_SIZE) - 1))
    return moved if moved > LEAST_SPREAD else LEAST_SPREAD


@kernel
def _locate(
    residuals: Floats,
    pinned: Flags,
    ignored: Flags,
    drift: Floats,
    plants_speed: float,
    kept: Floats,
    out: Singles,
) -> None:
    pinned_lanes = 0
    for i in range(pinned.size):
        pinned_lanes += 1 if pinned[i] else 0
    for step in range(residuals.shape[0]):
        for i in range(pinned.size):
            level_gain, spread_gain = drift[0, i], drift[1, i]
            reach, speed = drift[2, i], drift[3, i]
            level, spread, away = kept[0, i], kept[1, i], kept[4, i]
            before, spread_before, r = kept[2, i], kept[3, i], residuals[step, i]
            x, y = (r - level) / spread, (r - before) / spread_before
            surprise, restless = _between(x, -_CLIP, _CLIP), spread_gain > 0
            follows = (r == r) & (not (ignored[i] & restless))
            confined = pinned[i] & (not restless)
            as_before = restless & (abs(y) < _CLIP)

            returned = as_before & (abs(y) < abs(x)) & (abs(level - before) > spread_before)
            x = _between(y if returned else x, -FARTHEST, FARTHEST)
            out[step, i] = 2 * x + (1 if x > 0 else -1)

            stayed = (away - 1 if away > 0 else 0.0) if as_before else away + 1
            moved = level + (_PINNED_GAIN if confined else level_gain) * spread * surprise
            if pinned_lanes:  # seldom, and the compiler makes a loop without this part
                band = max(reach * math.sqrt(stayed), speed * stayed)
                band = max(band, min(plants_speed * stayed, _BORROWED_REACH))
                moved = _between(moved, before - band, before + band) if confined else moved
            widened = _wider(spread, spread_gain, surprise)
            settles = (not pinned[i]) & ((stayed > _READINGS_TO_FORGET) | (not restless))
            pull = y if as_before else 0.0
            level_before = moved if settles else before + level_gain * spread_before * pull
            widened_before = _wider(spread_before, spread_gain if as_before else 0.0, pull)
            widened_before = widened if settles else widened_before

            kept[0, i] = moved if follows else level
            kept[1, i] = widened if follows else spread
            kept[2, i] = level_before if follows & (not pinned[i]) else before
            kept[3, i] = widened_before if follows & (not pinned[i]) else spread_before
            kept[4, i] = (0.0 if settles else stayed) if follows else away
