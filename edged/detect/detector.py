"""From scores to W and G, and how and since when a stream has changed."""

from typing import Any

import numpy as np

from edged.detect.calibration import Bundle
from edged.detect.evidence import Evidence
from edged.detect.presence import Presence
from edged.kernels.arrays import Integers, Singles
from edged.state import Saved, Schema

_REMEMBERED_STEPS = 4096
# By log10 of the budget, how far from typical to the limit the evidence may be while G is calm.
# Where false alarms are frequent, a typical G is itself near the limit.
_CALM_SHARES = (2, 3, 4), (0.9, 0.58, 0.45)


class Detector(Saved):
    schema = Schema(
        evidence="evidence",
        presence="presence",
        statistic="_statistic",
        busy="busy",
        busy_steps="_busy_steps",
    )

    def __init__(self, bundle: Bundle, evidence: Evidence) -> None:
        self.bundle, self.evidence = bundle, evidence
        self.w: Singles = evidence.w[0]
        self.presence = Presence(bundle.size, bundle.usual_steps)
        self._statistic = bundle.global_choice.build(bundle.distribution, bundle.size)
        evidence.watch(self._statistic)
        share = float(np.interp(np.log10(bundle.arl0), *_CALM_SHARES))
        self.calm = self._statistic.part_way(bundle.h, share)
        """A G that shows nothing under way."""
        self.busy = 0
        """Steps that had any evidence. The others change nothing, so ages count only these."""
        self._busy_steps = np.zeros(_REMEMBERED_STEPS, np.int64)
        self._g = np.zeros(1)
        self._other_w = np.zeros_like(evidence.w)
        self._stand_ins = np.zeros(0, np.float32)

    def start(self) -> float:
        """Draw each stream's state, again if the draw alone would come near the limit. Return G."""
        bundle, random = self.bundle, np.random.default_rng(self.bundle.seed)
        for _ in range(20):
            drawn = random.integers(bundle.pool.shape[1], size=bundle.size)
            self.evidence.start_from(bundle.pool[:, drawn])
            if (g := self.combine()) <= self.calm:
                return g
        self.forget(np.arange(bundle.size))
        return 0.0

    def take(self, step: int, complete: bool) -> Integers | None:
        """Take the scores that the model has just written, of all streams or only of some.

        Return the streams that are given up, if those have changed.
        """
        self.evidence.update()
        self._busy_steps[self.busy % _REMEMBERED_STEPS] = step
        self.busy += 1
        presence = self.presence
        if (complete and presence.complete) or not presence.update(
            self.evidence.scores[0], not complete
        ):
            return None
        self._statistic.watch(presence.live)
        self.evidence.watch(self._statistic)
        return np.flatnonzero(presence.gone)

    def combine(self) -> float:
        """Return G. Call it once in each step that had evidence."""
        self._statistic.combine(self.evidence.w, self.evidence.scores, self._g)
        return self._g.item()

    def without(self, streams: Integers) -> float:
        """Return this step's G as it would be if these streams were typical healthy ones."""
        if self._stand_ins.size != streams.size:
            typical = self.bundle.distribution.expected(streams.size, streams.size)
            self._stand_ins = typical.astype(np.float32)
        self._other_w[:] = self.w
        self._other_w[0, streams] = self._stand_ins
        self._statistic.without(streams, self._other_w, self._g)
        return self._g.item()

    def forget(self, streams: Integers) -> None:
        self.evidence.forget(streams)
        self._statistic.forget(streams)

    def onset(self, streams: Integers) -> tuple[Integers, Integers]:
        """Return how each of these streams has changed, and for how many busy steps."""
        changes, ages = self.evidence.onset(streams, self.presence.interval[streams])
        return changes, np.minimum(ages, self.busy)

    def step_before(self, ages: Integers) -> Integers:
        """Return the first of so many latest busy steps."""
        remembered = np.minimum(ages, _REMEMBERED_STEPS)
        since = self._busy_steps[(self.busy - remembered) % _REMEMBERED_STEPS]
        return np.asarray(np.maximum(since - (ages - remembered), 0))

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._statistic.watch(self.presence.live)
        self.evidence.watch(self._statistic)
