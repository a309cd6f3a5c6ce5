"""From readings to what each stream was expected to read, for one live step or a whole past."""

import math

import numpy as np

from edged.kernels.arrays import Floats, Integers
from edged.kernels.jit import kernel
from edged.model.cleaning import Cleaner, Kinds
from edged.model.memory import Memory
from edged.model.parameters import CONSTANT, FEATURES, FORECASTS, PEER_FEATURES, Parameters
from edged.state import Saved, Schema


class Forecasts(Saved):
    schema = Schema(cleaner="cleaner", memory="memory", expected="expected")

    def __init__(self, parameters: Parameters, steps: int = 1) -> None:
        """It takes so many steps at a time."""
        self.cleaner, self.memory = Cleaner(parameters.kinds), Memory(parameters)
        self.fresh = np.full((steps, parameters.size), np.nan)
        self.expected = np.full((steps, FORECASTS, parameters.size), np.nan)
        """By step, forecast and stream. NaN where something that it needs is missing."""
        self._features = np.empty((steps, FEATURES, parameters.size))
        self._take_factors(parameters)

    def switch(self, parameters: Parameters, kinds: Kinds) -> None:
        """`kinds` are those of the parameters, with the user's word in them."""
        self.cleaner.switch(kinds)
        self.memory.switch(parameters)
        self._take_factors(parameters)

    def take(self, values: Floats, seconds: Floats, elapsed: Floats) -> int:
        """Fill `fresh` and `expected`. Return how many readings there were."""
        count = self.cleaner.take(values, elapsed, self.fresh)
        self.memory.remember(self.fresh, seconds, elapsed, self._features)
        _expect(self._features, self._own, self._peers, self._links, self.expected)
        return count

    def _take_factors(self, parameters: Parameters) -> None:
        self._own = parameters.own.copy()
        # A stream's links lie side by side, since they are read one stream at a time.
        self._peers = np.moveaxis(parameters.peers, -1, 0).copy()
        self._links = np.moveaxis(parameters.links, -1, 0).copy()


def wrapped(errors: Floats, modulus: Floats | float) -> Floats:
    """Return the short way round, for the errors of angles."""
    turns = np.divide(errors, modulus, out=np.zeros_like(errors), where=np.asarray(modulus) > 0)
    return np.asarray(errors - modulus * np.rint(turns))


@kernel
def _expect(features: Floats, own: Floats, peers: Integers, links: Floats, out: Floats) -> None:
    size = len(peers)
    for step in range(len(features)):
        known = features[step]
        for forecast in range(FORECASTS):
            expected = out[step, forecast]
            for i in range(size):
                expected[i] = own[forecast, CONSTANT, i]
            for feature in range(1, FEATURES):
                factors, values = own[forecast, feature], known[feature]
                for i in range(size):
                    expected[i] += factors[i] * values[i] if factors[i] != 0 else 0.0
        for i in range(size):
            for link in range(peers.shape[1]):
                total = 0.0
                for k in range(peers.shape[2]):
                    peer = peers[i, link, k]
                    if peer < 0:
                        break
                    for feature in range(PEER_FEATURES):
                        factor = links[i, link, k, feature]
                        total += factor * known[feature, peer] if factor != 0 else 0.0
                out[step, 2 * link + 1, i] += total if abs(total) < math.inf else math.nan
