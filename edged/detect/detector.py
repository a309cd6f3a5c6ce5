"""From values to G, and what an alarm needs to know about the streams behind it."""

from typing import Any

import numpy as np

from edged.detect.arrays import Flags, Floats, Integers, Restorable, Singles
from edged.detect.calibration import Bundle
from edged.detect.conditioning.evidence import FittedEvidence
from edged.detect.evidence import Evidence
from edged.detect.presence import Presence

_REMEMBERED_STEPS = 4096
# By log10 of the budget, the share of its evidence that a faded alarm has left. Where false alarms
# are frequent they must be short, or they would come less often than stated.
_CALM_SHARES = (2, 3, 4), (0.9, 0.58, 0.45)


class Detector(Restorable):
    saved = ("evidence", "presence", "_global", "g", "step", "busy", "_busy_steps")

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        model = bundle.conditioning
        self.evidence = Evidence(bundle) if model is None else FittedEvidence(bundle, model)
        self.presence = Presence(bundle.size, bundle.usual_steps)
        self._global = bundle.global_choice.build(bundle.distribution, bundle.size)
        share = float(np.interp(np.log10(bundle.arl0), *_CALM_SHARES))
        self.calm = self._global.part_way(bundle.h, share)
        """The G at which an alarm has faded."""
        self.g = 0.0
        self.step = -1
        self.busy = 0
        """Steps that had any evidence. The others change nothing, so ages count only these."""
        self._busy_steps = np.zeros(_REMEMBERED_STEPS, np.int64)
        self._g = np.zeros(1)
        self._start_from_pool()

    @property
    def w(self) -> Singles:
        w: Singles = self.evidence.w[0]
        return w

    def take(self, values: Floats, time: float | None) -> tuple[int, int]:
        """Take one step. Return how many streams had a value, and how many gave evidence."""
        self.step += 1
        counts = _, scored = self.evidence.update(values, time)
        if scored:
            self._busy_steps[self.busy % _REMEMBERED_STEPS] = self.step
            self.busy += 1
            gaps = scored < values.size
            if (gaps or not self.presence.complete) and self.presence.update(
                self.evidence.scores[0], gaps
            ):
                self._start_afresh(self.presence.gone)
                self._global.watch(self.presence.live)
        return counts

    def combine(self) -> float:
        """Work out G. Call it once in each step that had evidence."""
        self._global.combine(self.evidence.w, self.evidence.scores, self._g)
        self.g = self._g.item()
        return self.g

    def forget(self, streams: Flags | Integers) -> None:
        self.evidence.forget(streams)
        self._global.forget(streams)

    def reset(self) -> None:
        self._start_afresh(np.ones(self.bundle.size, np.bool_))
        self.g = 0.0

    def describe(self, streams: Integers) -> tuple[Integers, Integers]:
        """Return how each of these streams has changed, and the step at which that began."""
        changes, ages = self._onset(streams)
        ages = np.minimum(ages, self.busy)
        remembered = np.minimum(ages, _REMEMBERED_STEPS)
        since = self._busy_steps[(self.busy - remembered) % _REMEMBERED_STEPS]
        return changes, np.maximum(since - (ages - remembered), 0)

    def unlearn(self, streams: Integers, age: int | None = None) -> None:
        """Tell the scorer that these streams are in a fault, whose age is estimated if unknown."""
        ages = self._onset(streams)[1] if age is None else age
        readings = np.ceil(ages / self.presence.interval[streams]).astype(np.int64)
        self.evidence.scorer.unlearn(streams, readings)

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if not self.bundle.local.accepts(self.evidence.state):
            raise ValueError("impossible state")
        self._global.watch(self.presence.live)

    def _start_afresh(self, streams: Flags) -> None:
        self.evidence.scorer.lose_track(streams)
        self.forget(streams)

    def _onset(self, streams: Integers) -> tuple[Integers, Integers]:
        return self.evidence.onset(streams, self.presence.interval[streams])

    def _start_from_pool(self) -> None:
        """Draw each stream's state, again if the draw alone would come near an alarm."""
        pool, random = self.bundle.pool, np.random.default_rng(self.bundle.seed)
        for _ in range(20):
            self.evidence.start_from(pool[:, random.integers(pool.shape[1], size=self.bundle.size)])
            if self.combine() <= self.calm:
                return
        self.reset()
