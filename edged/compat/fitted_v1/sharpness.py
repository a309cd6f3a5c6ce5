"""What says more sharply than its level what a stream should read: its peers, or where it was."""

import numpy as np

from edged.compat.fitted_v1.forecast import CYCLE, NOW, Terms
from edged.compat.fitted_v1.lanes import FORECASTS, LEVEL, OWN, PEERS
from edged.kernels.arrays import Floats, Integers
from edged.state import Saved, Schema

# A lane must be so many times as sharp as the level to be worth asking.
_SHARPER = 2.0
# A link that leans on the stream's own past by more than this share soon takes a shift for normal.
_OWN_PAST = 0.25
# A jump is so many times a forecast's usual error, from no more than so many spreads off the level.
_JUMP, _HEALTHY = 5.0, 3.0


class Sharpness(Saved):
    schema = Schema(lead="_lead", jumped_at="_jumped_at")

    def __init__(self, terms: Terms, size: int, period_s: float) -> None:
        lanes, (kinds, streams) = terms.lanes(), np.divmod(terms.features, size)
        own = terms.factors * ((streams == lanes % size) & (kinds != CYCLE))
        at_once, lasting = (
            np.bincount(lanes, weights, FORECASTS * size).reshape(FORECASTS, size)
            for weights in (own * (kinds <= NOW), own)
        )
        sharp = at_once > _SHARPER * at_once[LEVEL]
        direct = np.abs(lasting - at_once) < _OWN_PAST * at_once
        self.link_factors = np.where(sharp & direct, lasting, np.nan)[PEERS]
        """How far a lasting shift of a stream moves its PEERS lane. NaN if that says little."""
        unforeseen = at_once[LEVEL] / np.where(sharp[OWN], at_once[OWN], at_once[LEVEL])
        self._carried, self._period_s = np.sqrt(1 - unforeseen**2), period_s
        self._lead, self._jumped_at = np.zeros(size), np.full(size, -np.inf)

    def note(self, streams: Integers, lead: Floats, moved: Floats, time: float) -> None:
        """Hear how far from their level these streams were before they moved so far, in spreads."""
        unforeseen = np.sqrt(1 - self._carried[streams] ** 2)
        jumped = (unforeseen < 1) & (np.abs(moved) > _JUMP * unforeseen) & (np.abs(lead) < _HEALTHY)
        self._lead[streams] = np.where(jumped, lead, 0.0)
        self._jumped_at[streams] = np.where(jumped, time, -np.inf)

    def forget(self, streams: Integers) -> None:
        self._lead[streams], self._jumped_at[streams] = 0.0, -np.inf

    def remembered(self, streams: Integers, time: float) -> tuple[Floats, Floats]:
        """Return each lead, and the share of it that a healthy stream would still have."""
        steps = np.abs(time - self._jumped_at[streams]) / self._period_s + 1
        return self._lead[streams], np.asarray(self._carried[streams] ** steps)
