"""The four ways in which a stream is watched, and how their scores reach the local statistic."""

import math
from dataclasses import dataclass

import numpy as np

from edged.kernels.arrays import Singles
from edged.kernels.jit import kernel

LEVEL = 0
"""The value against its cycles. It sees a slow ramp, and a shift for as long as it lasts."""
OWN = 1
"""The value against a forecast from its own past. It sees a jump."""
PEERS = 2
"""The same with other streams in the forecast. It sees a broken link, and smaller jumps."""
SPREAD = 3
"""The size of the OWN or PEERS score. It sees more or less noise."""
FORECASTS, LANES = 3, 4

_ZERO = np.float32(0)


@dataclass(frozen=True, eq=False)
class Lanes:
    """A column for each stream. The first five have a row for each lane."""

    shift: Singles
    gain: Singles
    """The local statistic is fed (score - shift) * gain. A low gain ignores small shifts."""
    dither: Singles
    """Noise that breaks ties, for a local statistic that needs scores to be exactly normal."""
    weight: Singles
    handicap: Singles
    """A lane's evidence is its local statistic * weight - handicap."""
    quietest: Singles
    """The least that SPREAD is fed."""
    spread_of_peers: Singles
    """1 where SPREAD follows PEERS, 0 where it follows OWN."""
    ideal: Singles
    """1 where OWN and PEERS passed for independent N(0, 1) scores, else 0."""
    longest_run: Singles
    """More repeats of one value than this are evidence of a stuck sensor."""

    def feed(self, scores: Singles, fed: Singles) -> None:
        """Fill `fed[step, lane, stream]` from the forecast lanes' scores."""
        _feed(scores, self.shift, self.gain, self.quietest, self.spread_of_peers, fed)

    def break_ties(self, fed: Singles, random: np.random.Generator) -> None:
        fed += np.where(fed == 0, 1, self.dither) * random.standard_normal(fed.shape, np.float32)


@kernel
def _feed(
    scores: Singles,
    shift: Singles,
    gain: Singles,
    quietest: Singles,
    of_peers: Singles,
    fed: Singles,
) -> None:
    for step in range(scores.shape[0]):
        for i in range(quietest.size):
            level, own, peers = scores[step, LEVEL, i], scores[step, OWN, i], scores[step, PEERS, i]
            # A lane that lacks an input is fed nothing unusual, so that its evidence fades.
            idle = _ZERO if level == level else np.float32(math.nan)
            size = np.sqrt(abs(peers if (of_peers[i] > 0) & (peers == peers) else own))
            spread = (size - shift[SPREAD, i]) * gain[SPREAD, i]
            spread = quietest[i] if spread < quietest[i] else spread
            fed[step, LEVEL, i] = (level - shift[LEVEL, i]) * gain[LEVEL, i]
            fed[step, OWN, i] = (own - shift[OWN, i]) * gain[OWN, i] if own == own else idle
            peers = (peers - shift[PEERS, i]) * gain[PEERS, i]
            fed[step, PEERS, i] = peers if peers == peers else idle
            fed[step, SPREAD, i] = spread if spread == spread else idle
