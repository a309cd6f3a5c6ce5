"""Finding the few stretches of a stream's history that are nothing like the rest."""

import numpy as np

from calib.fitting.measures import in_blocks, quantiles
from edged.kernels.arrays import Floats

_BLOCKS, _LEAST_BLOCKS, _SHORTEST_BLOCK = 100, 20, 10
# What happens more often than this is part of how the stream behaves.
_MOST_STRETCHES = 3
_TIMES_USUAL = 2.0


def find_unusual_stretches(deviations: Floats) -> list[slice]:
    """Return the rows in which a stream is far from its usual level, or far noisier."""
    rows = np.flatnonzero(np.isfinite(deviations))
    length = max(rows.size // _BLOCKS, _SHORTEST_BLOCK)
    if rows.size < _LEAST_BLOCKS * length:
        return []
    blocks = in_blocks(deviations[rows], length)
    far = np.zeros(len(blocks), np.bool_)
    middle, place = quantiles(blocks.ravel(), (0.5,))[0], int(0.8 * (length - 1))
    for sizes in (blocks - middle, np.diff(blocks)):
        size = np.partition(np.abs(sizes), place)[:, place]
        usual = quantiles(size, (0.85,))[0]
        far |= (size > _TIMES_USUAL * usual) & (usual > 0)
    # A stretch begins and ends somewhere in the blocks beside those that show it.
    far = np.convolve(far, np.ones(3), "same") > 0
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
    if len(edges) > _MOST_STRETCHES:
        return []
    bounds = np.append(rows[: blocks.size : length], rows[-1] + 1).tolist()
    return [slice(bounds[first], bounds[end]) for first, end in edges.tolist()]
