"""`only_while`: the streams that are not watched, because their machine is off."""

import numpy as np

from edged.incidents.settings import Settings
from edged.kernels.arrays import Floats, Integers
from edged.state import Saved, Schema


class Gates(Saved):
    schema = Schema(closed="_closed")

    def __init__(self, size: int) -> None:
        self._closed = np.zeros(size, np.bool_)

    def shut(self, values: Floats, settings: Settings) -> Integers:
        """Take a step. Return the streams whose gate was zero when it last spoke."""
        streams, gates = settings.gated
        said = values[gates]
        self._closed[streams] = np.where(np.isfinite(said), said == 0, self._closed[streams])
        return np.asarray(streams[self._closed[streams]])
