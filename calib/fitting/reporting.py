"""How a stream reports: totals, repeats, glitches, rounding and runs of one value."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calib.fitting.grid import Grid
from calib.fitting.measures import finite, quantiles
from edged.kernels.arrays import Floats
from edged.model.fitted.cleaning import Cleaner, Cleaning

_LEAST_CHANGES = 20
_RESTING_SHARE = 0.4
# Glitches are this few, and this many times as far out as any other value.
_MOST_GLITCHES, _GLITCH_GAP = 0.005, 2.0


@dataclass(frozen=True)
class Reporting:
    cleaning: Cleaning
    """For this one stream, with the values still in their own units."""
    resolution: float
    """The least usual change."""
    longest_run: float
    interval: float
    """The usual number of steps from one reading to the next."""
    glitches: int


def learn_reporting(values: Floats, grid: Grid) -> tuple[Reporting, Floats]:
    """Return how a stream with two readings or more reports, and its fresh values."""
    rows = np.flatnonzero(np.isfinite(values))
    readings = values[rows]
    moves = np.diff(readings)
    changes = np.flatnonzero(moves)
    runs = np.diff(changes, prepend=-1, append=moves.size).astype(np.float64)
    resolution = quantiles(np.abs(moves[changes]), (0.02,))[0] if changes.size else 0.0
    total = changes.size > _LEAST_CHANGES and (moves[changes] > 0).mean() > 0.97
    waits = np.diff(rows).astype(np.float64)
    interval, repeat_steps = float(quantiles(waits, (0.7,))[0]), 1
    if _repeats_held_values(readings, runs, resolution):
        waits = np.diff(rows[changes + 1]).astype(np.float64)
        repeat_steps = math.ceil(1.5 * quantiles(waits, (0.9,))[0])
    usable_steps = math.floor(1.5 * quantiles(waits, (0.7,))[0])
    cleaning = Cleaning(
        *np.array([[total, repeat_steps, usable_steps, -math.inf, math.inf, 0, 1]]).T
    )

    fresh = take(cleaning, values, grid)
    if total and (rates := np.abs(finite(np.diff(fresh)))).any():
        resolution = quantiles(rates[rates > 1e-9 * rates.max()], (0.02,))[0]
    count = np.isfinite(fresh).sum()
    if bounds := _glitch_bounds(finite(fresh), resolution):
        cleaning = replace(cleaning, lowest=np.array(bounds[:1]), highest=np.array(bounds[1:]))
        fresh = take(cleaning, values, grid)
    longest_run = _longest_run(runs, readings[np.append(changes, moves.size)])
    glitches = int(count - np.isfinite(fresh).sum())
    return Reporting(cleaning, float(resolution), float(longest_run), interval, glitches), fresh


def take(cleaning: Cleaning, values: Floats, grid: Grid) -> Floats:
    fresh = np.empty_like(values)
    Cleaner(cleaning).take(values.reshape(-1, 1), grid.elapsed, fresh.reshape(-1, 1))
    return fresh


def _longest_run(runs: Floats, values: Floats) -> float:
    """Return how often a value must repeat to be a sign of a stuck sensor."""
    if runs.size <= _LEAST_CHANGES + 1:
        return math.inf
    # The two longest runs may have been faults, unless the stream rests there like an idle pump.
    order = np.argsort(runs)
    usual = order[:-2]
    for run in order[:-3:-1]:
        if runs[usual][values[usual] == values[run]].sum() > _RESTING_SHARE * runs[usual].sum():
            return float(2 * runs[run] + 2)
    return float(2 * runs[usual[-1]] + 2)


def _repeats_held_values(readings: Floats, runs: Floats, resolution: float) -> bool:
    """Tell a logger that repeats a slow sensor from a switch, and from coarse rounding."""
    moves = np.diff(readings)
    repeated = readings[1:][moves == 0]
    if runs.size < _LEAST_CHANGES or repeated.size < 0.4 * moves.size:
        return False
    if np.unique(repeated, return_counts=True)[1].max() > 0.3 * repeated.size:
        return False
    shortest, longest = quantiles(runs, (0.1, 0.9))
    regular = shortest >= 2 and longest <= 2 * shortest
    return bool(regular or np.median(np.abs(moves[moves != 0])) > 4 * resolution)


def _glitch_bounds(fresh: Floats, resolution: float) -> tuple[float, float] | None:
    if fresh.size < 100:
        return None
    middle = float(quantiles(fresh, (0.5,))[0])
    first = -2 - int(_MOST_GLITCHES * fresh.size)
    farthest = np.sort(np.partition(np.abs(fresh - middle), first)[first:])
    gaps = np.flatnonzero(farthest[1:] > _GLITCH_GAP * np.maximum(farthest[:-1], resolution))
    if not gaps.size or farthest[0] == 0:
        return None
    distance = math.sqrt(_GLITCH_GAP) * float(farthest[gaps[0]])
    return middle - distance, middle + distance
