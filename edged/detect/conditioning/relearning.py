"""After `accept`: taking the readings that follow as the new normal."""

import numpy as np

from edged.detect.arrays import Flags, Floats, Restorable, Singles
from edged.detect.conditioning.lanes import FORECASTS, LEVEL, PEERS, SPREAD, Lanes
from edged.detect.conditioning.tracking import MEAN_SIZE, Tracker

# A stream gives no evidence for its first readings, and has been learnt after many.
_SETTLING, _LEARNT = 30, 3000
_CLIP = 4.0
# The PEERS scores of a link that still holds are no more persistent than this.
_STILL_LINKED = 1.5


class Relearning(Restorable):
    """Running means move each lane's level, spread and shift.

    Cycles and links stay as fitted, but a link that no longer holds loses its say.
    """

    saved = (
        *("accepted", "active", "shift", "gain", "longest_run"),
        *("_readings", "_counts", "_carried"),
    )

    def __init__(self, lanes: Lanes, tracker: Tracker) -> None:
        self._lanes, self._tracker = lanes, tracker
        self.accepted = self.active = False
        self.shift, self.longest_run = lanes.shift.copy(), lanes.longest_run.copy()
        self.gain = lanes.gain.copy()
        self._carried = np.zeros((3, lanes.ideal.size))  # last PEERS score, products, squares
        self._readings = np.zeros(lanes.ideal.size, np.int64)
        self._counts = np.zeros(tracker.level.size, np.int64)

    def start(self, repeats: Floats) -> None:
        self.accepted = self.active = True
        self.shift[:], self.gain[:], self._carried[:] = self._lanes.shift, self._lanes.gain, 0
        self.longest_run[:] = self._lanes.longest_run
        self._readings[:] = self._counts[:] = 0
        self._excuse_stuck(repeats)

    def learn(self, residuals: Floats, fed: Singles, repeats: Floats, frozen: Flags) -> None:
        """Take one step. The streams that are still settling are fed nothing unusual."""
        fresh = ~np.isnan(fed[LEVEL]) & (self._readings < _LEARNT)
        settling = self._readings < _SETTLING
        learning = fresh & (settling | ~frozen)
        self._learn_residuals(residuals, np.tile(learning, FORECASTS) & ~np.isnan(residuals))
        self._readings += learning
        # The first scores are against a level that is still far off.
        scored = learning & (self._readings > _SETTLING // 3)
        share = scored / np.maximum(self._readings - _SETTLING // 3, 1)
        scores = np.clip(np.nan_to_num(fed) / np.maximum(self.gain, 1e-9), -_CLIP, _CLIP)
        self.shift += (share * scores).astype(np.float32)
        self._judge_links(scores[PEERS] * scored)
        fed[:, fresh & settling] = 0
        self._excuse_stuck(repeats)
        self.active = bool((self._readings < _LEARNT).any())

    def _learn_residuals(self, residuals: Floats, lanes: Flags) -> None:
        tracker = self._tracker
        self._counts += lanes
        counts, spread = self._counts[lanes], tracker.spread[lanes]
        off = residuals[lanes] - tracker.level[lanes]
        # Forecasts from before the change spoil the first few, so those are soon forgotten.
        share = np.where(counts <= _SETTLING // 3, 1, 1 / np.maximum(counts - _SETTLING // 3, 1))
        off = np.where(counts > _SETTLING, np.clip(off, -_CLIP * spread, _CLIP * spread), off)
        tracker.level[lanes] += share * off
        # A few related readings understate the spread, so it never falls below history's.
        tracker.spread[lanes] = np.maximum(spread + share * (np.abs(off) / MEAN_SIZE - spread), 1)
        tracker.make_home(lanes)

    def _judge_links(self, scores: Singles) -> None:
        """A broken link leaves the stream's own slow movement in its PEERS scores."""
        last, products, squares = self._carried
        products += scores * last
        squares += scores * scores
        last[:] = np.where(scores == 0, last, scores)
        carried = np.clip(products / np.maximum(squares, 1e-9), 0, 0.99)
        trust = np.minimum(_STILL_LINKED * (1 - carried) / (1 + carried), 1)
        fitted = self._lanes.gain
        self.gain[PEERS] = fitted[PEERS] * trust
        self.gain[SPREAD] = fitted[SPREAD] * np.where(self._lanes.spread_of_peers > 0, trust, 1)

    def _excuse_stuck(self, repeats: Floats) -> None:
        self.longest_run[(self._readings < _SETTLING) & (repeats >= self.longest_run)] = np.inf
