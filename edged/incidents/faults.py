"""The streams that are in a fault: taking them in, describing them, and letting them go."""

import numpy as np

from edged.detect.changes import DOWN, NOISIER, QUIETER, UP
from edged.detect.detector import Detector
from edged.detect.lane_evidence import LaneEvidence
from edged.incidents.events import HIGH, LOW, NAMED, ROW, STUCK, Rows
from edged.incidents.fading import Fading
from edged.incidents.recovery import Recovery
from edged.incidents.thresholds import Thresholds
from edged.kernels.arrays import Flags, Floats, Integers
from edged.model.protocol import Model
from edged.state import Saved, Schema

# A stream whose baseline has followed it is not back while it is off by more than its usual spread
# and this share of its fault, or while it is this many times as noisy.
_LEFT_OVER, _STILL_NOISY = 0.25, 2.0
# In spreads: so far off is no chance, and so far is none even among many that have shifted.
_FAR, _WILD = 4.0, 6.0


class Faults(Saved):
    schema = Schema(recovery="_recovery", thresholds="thresholds")

    def __init__(self, model: Model, detector: Detector) -> None:
        self._model, self._detector = model, detector
        evidence = detector.evidence
        self._recovery = (
            Fading(evidence)
            if isinstance(evidence, LaneEvidence)
            else Recovery(model, evidence, detector.bundle.arl0)
        )
        self.thresholds = Thresholds(model, self._recovery.stuck_for)
        self.streams = np.empty(0, np.int64)

    def take_in(
        self, streams: Integers, kinds: Integers, ages: Integers, leads: bool = False
    ) -> Rows:
        """Pin streams whose fault has lasted for so many busy steps, and return their rows.

        If the first `leads`, it is the likeliest cause whatever the evidence of the others.
        """
        detector, rows = self._detector, np.zeros(streams.size, ROW)
        rows["index"], rows["w"], rows["reason"] = streams, detector.w[streams], NAMED
        rows["since"] = detector.step_before(ages)
        readings = np.ceil(ages / detector.presence.interval[streams]).astype(np.int64)
        self._model.pin(streams, readings)
        detector.evidence.explain(streams)
        self._recovery.begin(streams, kinds, ages)
        rows["w"][0] = rows["w"].max() if leads else rows["w"][0]
        rows["change"] = rows["nearest"] = self._recovery.kinds[streams]
        return self.describe(rows)

    def watch(self, streams: Integers, ended: Integers, named: Integers) -> None:
        """Hear of all the named streams, and how many each incident has let go and has left."""
        self.streams = streams
        self._recovery.watch(streams, ended, named)

    def follow(self) -> Integers | None:
        """Take a step. Return the streams whose scores are usual again, if any."""
        return self._recovery.follow(self.beyond_limit(self.streams))

    def beyond_limit(self, streams: Integers) -> Flags:
        return np.asarray(self.thresholds.sides[streams] != 0)

    @np.errstate(over="ignore", invalid="ignore")
    def are_wild(self, streams: Integers) -> Flags:
        """Say which read too far off for any weak fault."""
        value, expected, spread, *_ = self._model.compare(streams)
        return np.asarray(np.abs(value - expected) > _WILD * spread)

    def dead(self, step: int) -> Integers:
        """Return the named streams that have been quiet for too long to be judged."""
        presence = self._detector.presence
        gone = self.streams[presence.gone[self.streams]]
        # One that gives the model nothing may still be heard beyond its limit.
        quiet = step - self.thresholds.heard_at[gone] > presence.longest_wait(gone)
        return gone[quiet | ~self.beyond_limit(gone)]

    @np.errstate(over="ignore", invalid="ignore")
    def describe(self, rows: Rows) -> Rows:
        """Return these rows of named streams, brought up to date."""
        streams, recovery, model = rows["index"], self._recovery, self._model
        rows = self.measure(rows)
        # While a stream seems to be back, its latest readings say nothing of its fault.
        showing = recovery.in_fault(streams)
        recovery.reconsider(streams[showing])
        kinds, sides = recovery.kinds[streams], self.thresholds.sides[streams]
        stuck, off = recovery.stuck_for(streams) > 0, rows["value"] - rows["expected"]
        far = np.abs(off) > _FAR * model.compare(streams).spread
        # A forecast follows a jump at once, and so takes it for a moment of noise.
        jump = (kinds == NOISIER) & model.jumped(streams) & recovery.had_one_surprise(streams)
        cases = [sides > 0, sides < 0, stuck, showing & (kinds != STUCK)]
        side = np.where(off > 0, UP, DOWN)
        # Scores go by the baseline that follows, which the value may have passed on its way back.
        kinds = np.where(jump | (far & (kinds <= DOWN)), side, kinds)
        as_stuck = np.where(far, side, QUIETER)
        rows["change"] = np.select(cases, [HIGH, LOW, STUCK, kinds], rows["change"])
        rows["nearest"] = np.select(cases, [UP, DOWN, as_stuck, kinds], rows["nearest"])
        # A limit is for the reading itself, also of a running total.
        raw = (sides != 0) & model.totals[streams]
        rows["value"][raw], rows["expected"][raw] = model.readings[streams[raw]], np.nan
        return rows

    @np.errstate(over="ignore", invalid="ignore")
    def measure(self, rows: Rows) -> Rows:
        """Return these rows with what their streams read now, and should read."""
        streams, rows = rows["index"], rows.copy()
        rows["value"], rows["expected"], *_ = self._model.compare(streams)
        rows["w"] = np.maximum(rows["w"], self._detector.w[streams])
        return rows

    @np.errstate(over="ignore", invalid="ignore")
    def grown(self, told: Rows) -> Integers:
        """Return the streams that are now twice as far off as was told, beyond chance."""
        told = told[told["nearest"] != NOISIER]  # one value says nothing of noise
        value, expected, spread, *_ = self._model.compare(told["index"])
        far = 2 * _size(told) + _FAR * spread
        return np.asarray(told["index"][np.abs(value - expected) > far])

    @np.errstate(over="ignore", invalid="ignore")
    def are_back(self, rows: Rows) -> Flags:
        """Tell the streams whose value is back from those whose baseline has come to them."""
        streams = rows["index"]
        value, expected, spread, followed, widened = self._model.compare(streams)
        left = np.minimum(np.abs(value - expected), np.abs(followed))
        noisy = widened * np.minimum(self._recovery.scatter(streams), 1) > _STILL_NOISY
        return np.asarray(~(noisy | (left > np.fmax(spread, _LEFT_OVER * _size(rows)))))

    def let_go(self, streams: Integers) -> None:
        self._model.release(streams)
        self._detector.evidence.explain(streams[:0])
        self.thresholds.sides[streams] = 0
        self.start_afresh(streams)

    def start_afresh(self, streams: Integers) -> None:
        self._model.lose_track(streams)
        self._detector.forget(streams)

    def quieter_and_stuck(self, streams: Integers) -> tuple[Flags, Flags]:
        quieter = self._model.pinned[streams] & (self._recovery.kinds[streams] == QUIETER)
        return quieter, self._recovery.stuck_for(streams) > 0


def _size(rows: Rows) -> Floats:
    return np.asarray(np.abs(rows["value"] - rows["expected"]))
