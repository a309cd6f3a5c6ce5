"""One CUSUM's run lengths without simulation, from Brook and Evans's Markov chain."""

import numpy as np
from scipy.special import ndtr

from calib.simulation.plants import Scheme
from calib.simulation.steady_state import steady_state
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local.cusum import Cusum

MU = 1.0


def cusum_scheme(size, kind="max"):
    local = Cusum(MU)
    return Scheme(local, GlobalChoice(kind), *steady_state(local, 0, 10_000_000), size)


def _chain(top, shift, cells=600):
    width = top / (cells - 0.5)
    levels = np.arange(cells) * width
    below = ndtr((levels + width / 2 - levels[:, None]) / MU + MU / 2 - shift)
    return levels, np.diff(below, axis=1, prepend=0)


def exact_arl(h, shift=0.0):
    """The mean run length from the healthy steady state, of which little lies above h."""
    levels, healthy = _chain(h, 0.0)
    start = np.linalg.matrix_power(healthy, 256)[0]
    waits = np.linalg.solve(np.eye(levels.size) - _chain(h, shift)[1], np.ones(levels.size))
    return start @ waits / start.sum()
