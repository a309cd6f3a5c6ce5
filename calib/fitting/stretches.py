"""Finding the few stretches of a stream's history that are nothing like the rest."""

import numpy as np

from edged.kernels.arrays import Singles
from edged.learn.past import Past
from edged.learn.sample import quantile
from edged.model.clock import seconds_of_week
from edged.model.forecasts import Forecasts, wrapped
from edged.model.parameters import LEVEL, Parameters

_BLOCKS, _LEAST_BLOCKS, _SHORTEST_BLOCK = 100, 20, 10
# What happens more often than this is part of how the stream behaves.
_MOST_STRETCHES = 3
_TIMES_USUAL = 2.0
_ROWS_AT_ONCE = 256


def level_errors(past: Past, parameters: Parameters) -> Singles:
    """Return by stream and row how far each value is from its cycle."""
    errors = np.empty(past.values.shape[::-1], np.float32)
    seconds, elapsed = seconds_of_week(past.times, past.timezone, past.period_s), past.elapsed
    forecasts = Forecasts(parameters, _ROWS_AT_ONCE)
    for first in range(0, past.times.size, _ROWS_AT_ONCE):
        rows = np.minimum(first + np.arange(_ROWS_AT_ONCE), past.times.size - 1)
        forecasts.take(past.values[rows], seconds[rows], elapsed[rows])
        off = wrapped(forecasts.fresh - forecasts.expected[:, LEVEL], parameters.kinds.modulus)
        off = (off / np.where(parameters.spread[LEVEL] > 0, parameters.spread[LEVEL], np.inf)).T
        errors[:, first : first + _ROWS_AT_ONCE] = off[:, : past.times.size - first].clip(-1e9, 1e9)
    return errors


def unusual_stretches(deviations: Singles) -> list[slice]:
    """Return the rows in which a stream is far from its usual level, or far noisier."""
    rows = np.flatnonzero(np.isfinite(deviations))
    length = max(rows.size // _BLOCKS, _SHORTEST_BLOCK)
    if rows.size < _LEAST_BLOCKS * length:
        return []
    blocks = deviations[rows[: rows.size // length * length]].reshape(-1, length).astype(np.float64)
    far = np.zeros(len(blocks), np.bool_)
    middle, place = quantile(blocks.ravel(), 0.5), int(0.8 * (length - 1))
    for sizes in (blocks - middle, np.diff(blocks)):
        size = np.partition(np.abs(sizes), place)[:, place]
        usual = quantile(size, 0.85)
        far |= (size > _TIMES_USUAL * usual) & (usual > 0)
    # A stretch begins and ends somewhere in the blocks beside those that show it.
    far = np.convolve(far, np.ones(3), "same") > 0
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
    if len(edges) > _MOST_STRETCHES:
        return []
    bounds = np.append(rows[: blocks.size : length], rows[-1] + 1).tolist()
    return [slice(bounds[first], bounds[end]) for first, end in edges.tolist()]
