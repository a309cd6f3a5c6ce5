"""Which streams each PEERS lane rests on, and so which lanes a faulty stream spoils."""

import numpy as np

from edged.compat.fitted_v1.forecast import FRESH, NOW, Terms
from edged.compat.fitted_v1.lanes import PEERS
from edged.kernels.arrays import Flags, Integers


class Links:
    """A PEERS lane is known here by its stream."""

    def __init__(self, terms: Terms, size: int) -> None:
        self._size, first = size, terms.starts[PEERS * size]
        lanes = terms.lanes()[first:] - PEERS * size
        kinds, streams = np.divmod(terms.features[first:].astype(np.int64), size)
        self._pairs, pair = np.unique(lanes * size + streams, return_inverse=True)
        self._lanes, self._streams = np.divmod(self._pairs, size)
        # A stream that only its last reading speaks for moves the lane by that one's factor.
        weights = np.where((kinds == FRESH) | (kinds == NOW), 1, 1e-6) * terms.factors[first:]
        self._signs = np.where(np.bincount(pair, weights) < 0, -1, 1)

    def count(self, streams: Flags) -> Integers:
        """Return how many of these streams each lane rests on, its own included."""
        return np.bincount(self._lanes[streams[self._streams]], minlength=self._size)

    def signs(self, lanes: Integers, streams: Integers) -> Integers:
        """Return which way each lane moves when that stream, which it must rest on, goes up."""
        return np.asarray(self._signs[np.searchsorted(self._pairs, lanes * self._size + streams)])
