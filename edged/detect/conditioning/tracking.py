"""Following the level and spread of each lane's residuals, as far as history saw them wander.

A *steady* lane has one spread, and a level that at most drifts. While it is a suspect in an alarm,
its level may move no further than history's did in as long a time, so a fault stays a fault.

A *restless* lane follows whatever lasts, in level and spread. It also remembers its *home*, where
it was before, so that coming back from a fault is no second fault.
"""

import math
from dataclasses import dataclass

import numpy as np

from edged.detect.arrays import Flags, Floats, Restorable, Singles
from edged.detect.conditioning.tables import FARTHEST
from edged.detect.jit import inlined, kernel

MEAN_SIZE = 0.797
"""Of a standard normal value."""
LEAST_SPREAD = 0.25

_CLIP = 3.0
_SUSPECT_GAIN = 0.1
_READINGS_TO_MOVE_HOME = 2000
# A history may have caught a drift at its turning point. So for a short way, a suspect may also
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
    """In k readings, a steady suspect's level may move by reach * √k, or by speed * k."""


class Tracker(Restorable):
    saved = ("_kept",)

    def __init__(self, drift: Drift) -> None:
        self._drift = np.stack([drift.level_gain, drift.spread_gain, drift.reach, drift.speed])
        steady = drift.speed[drift.spread_gain == 0]
        self._plants_speed = (
            _BORROWED_SPEED * float(np.quantile(steady, 0.9)) if steady.size else 0.0
        )
        self._kept = np.stack([drift.level, drift.spread] * 2 + [np.zeros_like(drift.level)])
        self.level: Floats = self._kept[0]
        self.spread: Floats = self._kept[1]
        self.home: Floats = self._kept[2]

    def locate(self, residuals: Floats, suspect: Flags, places: Singles) -> None:
        """Fill `places[step, lane]` with each residual's place, as `tables.look_up` takes it."""
        _locate(residuals, suspect, self._drift, self._plants_speed, self._kept, places)

    def make_home(self, lanes: Flags) -> None:
        self._kept[2:4, lanes] = self._kept[:2, lanes]
        self._kept[4, lanes] = 0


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
    suspect: Flags,
    drift: Floats,
    plants_speed: float,
    kept: Floats,
    out: Singles,
) -> None:
    suspects = 0
    for i in range(suspect.size):
        suspects += 1 if suspect[i] else 0
    for step in range(residuals.shape[0]):
        for i in range(suspect.size):
            level_gain, spread_gain = drift[0, i], drift[1, i]
            reach, speed = drift[2, i], drift[3, i]
            level, spread, away = kept[0, i], kept[1, i], kept[4, i]
            home, home_spread, r = kept[2, i], kept[3, i], residuals[step, i]
            x, y = (r - level) / spread, (r - home) / home_spread
            surprise, present = _between(x, -_CLIP, _CLIP), r == r
            restless = spread_gain > 0
            held = suspect[i] & (not restless)
            at_home = restless & (abs(y) < _CLIP)

            returned = at_home & (abs(y) < abs(x)) & (abs(level - home) > home_spread)
            x = _between(y if returned else x, -FARTHEST, FARTHEST)
            out[step, i] = 2 * x + (1 if x > 0 else -1)

            stayed = (away - 1 if away > 0 else 0.0) if at_home else away + 1
            moved = level + (_SUSPECT_GAIN if held else level_gain) * spread * surprise
            if suspects:  # seldom, and the compiler makes a loop without this part
                band = max(reach * math.sqrt(stayed), speed * stayed)
                band = max(band, min(plants_speed * stayed, _BORROWED_REACH))
                moved = _between(moved, home - band, home + band) if held else moved
            widened = _wider(spread, spread_gain, surprise)
            settles = stayed > _READINGS_TO_MOVE_HOME if restless else not held
            pull = y if at_home else 0.0
            home_moved = moved if settles else home + level_gain * home_spread * pull
            home_widened = _wider(home_spread, spread_gain if at_home else 0.0, pull)

            kept[0, i] = moved if present else level
            kept[1, i] = widened if present else spread
            kept[2, i] = home_moved if present else home
            kept[3, i] = (widened if settles else home_widened) if present else home_spread
            kept[4, i] = (0.0 if settles else stayed) if present else away
