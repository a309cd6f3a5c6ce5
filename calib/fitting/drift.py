"""How fast a lane's level wanders, judged by how well its recent past predicts its future."""

import math

import numpy as np
from scipy.signal import lfilter

from calib.fitting.measures import finite, in_blocks, quantiles, scatter, trimmed
from calib.fitting.steadiness import RESTLESS, UNPROVEN, Steadiness
from edged.kernels.arrays import Floats
from edged.model.fitted.baselines import Drift

_BLOCK = 5
# Readings to look ahead, and the fastest gain. A LEVEL lane must not follow mere autocorrelation.
_OF_LEVEL, _OF_FORECAST = (100, 1 / 200), (10, 1 / 30)
# The share of the error that a faster gain must save, and in readings, what chance can save.
_LEAST_SAVING, _CHANCE_SAVING = 0.005, 10
# No history can rule out a slow drift, so a level forgets at least so often in its length.
_SLOWEST = 6
# Of the farthest that history's level moved in a short time, and in a long one.
_REACH, _SPEED = 0.75, 1.25
_LEAST_SCALE = 1e-3
# The means of so many stretches vary this much in about one of 500 streams that do not drift.
_STRETCHES, _BEYOND_CHANCE = 6, 3.1


def learn_drift(
    residuals: Floats, resolution: float, steadiness: Steadiness, is_level: bool
) -> tuple[float, Drift]:
    """Return the scale of residuals with no gaps, and their drift from the history's start."""
    count = residuals.size
    gain, path = _best_path(trimmed(residuals, 0.005), is_level)
    levels = np.repeat(np.append(path[0], path), _BLOCK)[:count]
    scale = max(scatter(residuals - levels, resolution) or 1.0, _LEAST_SCALE)
    long = count / 4
    short = min(2 / gain, long) if gain else long
    reach = _REACH * _farthest(path, short) / math.sqrt(short) / scale
    speed = _SPEED * _farthest(path, long) / long / scale
    slowest = min(_SLOWEST / count, UNPROVEN.following)
    gain = (
        steadiness.following if steadiness is RESTLESS else max(gain, steadiness.following, slowest)
    )
    start = path[0] / scale
    return scale, Drift(*np.array([[start, 1, gain, steadiness.following, reach, speed]]).T)


def drifts(residuals: Floats) -> bool:
    """Say whether the level of a forecast's residuals differs by more than chance over time."""
    values = finite(residuals)
    if values.size < 10 * _STRETCHES:
        return False
    stretches = in_blocks(trimmed(values, 0.005), values.size // _STRETCHES)
    return bool(
        stretches.shape[1] * stretches.mean(axis=1).var() > _BEYOND_CHANCE * stretches.var()
    )


def _farthest(path: Floats, readings: float) -> float:
    apart = max(int(readings) // _BLOCK, 1)
    return float(quantiles(np.abs(path[apart:] - path[:-apart]), (0.99,))[0])


def _best_path(values: Floats, is_level: bool) -> tuple[float, Floats]:
    """Return the slowest gain that nothing faster clearly beats, and its level in each block."""
    count, means = values.size, in_blocks(values, _BLOCK).mean(axis=1)
    horizon, fastest = _OF_LEVEL if is_level else _OF_FORECAST
    ahead = max(int(min(horizon, count / 20)) // _BLOCK, 1)
    fastest = max(fastest, min(10 / count, 0.05))
    within = values.var() - means.var()
    best = 0.0, np.full(means.size, values.mean())
    # The mean has seen the future, so a level that beats it at all is following something real.
    to_beat = values.var() * (1 - _CHANCE_SAVING / count)
    for gain in (fastest / 27, fastest / 9, fastest / 3, fastest):
        if gain * count < 3:
            continue
        share, start = gain * _BLOCK, means[: int(0.3 / gain / _BLOCK) + 1].mean()
        path = lfilter([share], [1, share - 1], means, zi=[start * (1 - share)])[0]
        error = within + ((means[ahead:] - path[:-ahead]) ** 2).mean()
        if error < to_beat:
            best, to_beat = (gain, path), error * (1 - _LEAST_SAVING)
    return best
