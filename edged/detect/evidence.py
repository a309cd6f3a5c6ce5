"""The evidence against each stream: its latest scores and its local statistic."""

from typing import NamedTuple

import numpy as np

from edged.detect import onset
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GlobalStatistic
from edged.kernels.arrays import Floats, Integers, Singles, aligned_zeros
from edged.state import Saved, Schema

RECENT = 64
# The share of the false-name rate that one look at the streams may spend. Few looks come soon
# enough after an incident's start for a stream to join it by chance.
_SHARE_OF_A_LOOK = 0.16


class Witnesses(NamedTuple):
    """Where some streams' faults show: for each lane and stream, a column of the lane's scores."""

    columns: Integers
    signs: Floats
    """-1 where that score falls as the stream rises, and 0 where another fault spoils it."""


class Evidence(Saved):
    """As it stands, for a model with one score a stream. Those with lanes extend it."""

    schema = Schema(w="w", local="state", recent="_recent", row="_row")
    wander: Floats = np.zeros(1)
    """For each lane, how far from 0 the scores of a healthy stream may stay for a while."""
    dates_early = False
    """A change may have begun much later than its `onset` says."""

    def __init__(self, bundle: Bundle, scores_a_stream: int = 1, lanes: int = 1) -> None:
        self._local = bundle.local
        self.naming_level = bundle.distribution.level(_SHARE_OF_A_LOOK * bundle.false_name_rate)
        """A W at which a stream has clearly changed, if others have too."""
        self.state = self._local.blank(lanes * bundle.size)
        self.w = aligned_zeros(1, bundle.size)
        self._recent = aligned_zeros(RECENT, scores_a_stream, bundle.size)
        self._recent[:] = np.nan
        self._rows: list[Singles] = list(self._recent)
        self._row = 0
        self.scores = self._rows[0][:1]
        """One for each stream, in one row like `w`."""

    @property
    def room(self) -> Singles:
        """Where the model writes the next step's scores, by lane and stream."""
        return self._rows[self._row]

    @property
    def latest(self) -> Singles:
        return self._rows[self._row - 1]

    def watch(self, statistic: GlobalStatistic) -> None:
        """Hear of the statistic that W goes into, whenever its streams have changed."""

    def suspects(self, w: Singles) -> Integers:
        """Return the likeliest cause of G, given W with -1 for the streams that cannot be."""
        return np.asarray(w.argmax(axis=0, keepdims=True))

    def start_from(self, states: Singles) -> None:
        self.state[:] = states
        self._local.update(self.state, np.full_like(self.w, np.nan), self.w)

    def update(self) -> None:
        """Take the scores in `room`."""
        self.scores = self._rows[self._row]
        self._row = (self._row + 1) % RECENT
        self._local.update(self.state, self.scores, self.w)

    def forget(self, streams: Integers) -> None:
        self.state[:, streams] = 0
        self.w[0, streams] = 0
        self._recent[:, :, streams] = np.nan  # or the next change would be dated inside this one

    def onset(self, streams: Integers, intervals: Floats) -> tuple[Integers, Integers]:
        """Return how each of these streams has changed, and for how many steps with evidence."""
        scores = self.recent(0, streams)
        return onset.estimate(scores, *self._local.describe(self.state, streams), intervals)

    def recent(self, lanes: Integers | int, columns: Integers) -> Singles:
        """Return these scores in the last steps, latest first."""
        rows = (self._row - 1 - np.arange(RECENT)) % RECENT
        return np.ascontiguousarray(self._recent[:, lanes, columns][rows])

    def explain(self, streams: Integers) -> None:
        """Hear that these streams have been pinned, or, with none, that some were released."""

    def witnesses(self, streams: Integers) -> Witnesses:
        return Witnesses(streams[None], np.ones((1, streams.size)))

    def restore(self, snapshot: dict[str, object]) -> None:
        super().restore(snapshot)
        if not (self._local.accepts(self.state) and 0 <= self._row < RECENT):
            raise ValueError("impossible state")
