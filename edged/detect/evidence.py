"""The evidence against each stream: its latest scores and its local statistic."""

import numpy as np

from edged.detect import onset
from edged.detect.arrays import Flags, Floats, Integers, Restorable, Singles, aligned_zeros
from edged.detect.calibration import Bundle
from edged.detect.scores import RankScorer, Scorer, StandardScorer

RECENT = 64


class Evidence(Restorable):
    saved = ("w", "state", "scorer", "_recent", "_row")

    def __init__(self, bundle: Bundle) -> None:
        self._local = bundle.local
        self.scorer = self._choose_scorer(bundle)
        self.state = self._local.blank(bundle.size)
        self.w = aligned_zeros(1, bundle.size)
        self._recent = aligned_zeros(RECENT, bundle.size)
        self._recent[:] = np.nan
        self._views = [(row, row[None]) for row in self._recent]
        self._row = 0
        self.scores: Singles = self._views[0][1]
        """The last step's, in one row like `w`."""
        self.displaced = np.zeros(bundle.size, np.bool_)
        """In an alarm, the streams that are still in the fault whatever their W says."""

    def _choose_scorer(self, bundle: Bundle) -> Scorer:
        if bundle.local.reference_size:
            return RankScorer(bundle.size, bundle.local.reference_size, bundle.seed)
        return StandardScorer(bundle.size)

    def start_from(self, states: Singles) -> None:
        self.state[:] = states
        self._local.update(self.state, np.full_like(self.w, np.nan), self.w)

    def update(self, values: Floats, time: float | None) -> tuple[int, int]:
        """Take one step. Return how many streams had a value, and how many gave evidence."""
        row, self.scores = self._views[self._row]
        counts = self.scorer.score(values, row)
        if counts[1]:
            self._row = (self._row + 1) % RECENT
            self._local.update(self.state, self.scores, self.w)
        return counts

    def follow_alarm(self) -> Singles:
        """Take a step of an alarm. Return scores that are N(0, 1) if healthy, or else NaN."""
        scores: Singles = self.scores[0]
        return scores

    def forget(self, streams: Flags | Integers) -> None:
        self.state[:, streams] = 0
        self.w[0, streams] = 0
        self._recent[:, streams] = np.nan  # or the next change would be dated inside this one

    def onset(self, streams: Integers, intervals: Floats) -> tuple[Integers, Integers]:
        """Return how each of these streams has changed, and for how many steps with evidence."""
        rows = (self._row - 1 - np.arange(RECENT)) % RECENT
        latest_first = self._recent.take(streams, axis=1)[rows]
        return onset.estimate(latest_first, *self._local.describe(self.state, streams), intervals)
