"""The evidence against each stream of a fitted bundle."""

import numpy as np

from edged.detect import onset
from edged.detect.arrays import Flags, Floats, Integers, Restorable, Singles, aligned_zeros
from edged.detect.calibration import Bundle
from edged.detect.conditioning.blame import STUCK_WEIGHT, Blame
from edged.detect.conditioning.conditioner import Conditioner
from edged.detect.conditioning.creep import Creep
from edged.detect.conditioning.displacement import Displacement
from edged.detect.conditioning.lanes import FORECASTS, LANES, LEVEL, OWN, PEERS, SPREAD
from edged.detect.conditioning.model import Conditioning
from edged.detect.events import DOWN, NOISIER, QUIETER, UP
from edged.detect.evidence import RECENT

# A mean LEVEL score since the onset that makes a change a shift, whatever its jolt looked like.
_SHIFTED, _SHIFTED_IF_NOISY = 2.0, 3.0
# Readings of a suspect with no sure evidence. In a long alarm every stream is a suspect by chance
# at some time, and if it stayed one, its drift would add up and prolong the alarm.
_ACQUITTED_AFTER = 200


class FittedEvidence(Restorable):
    """It has the attributes and methods of `Evidence`."""

    saved = (
        "w",
        "state",
        "scorer",
        "_blame",
        "_creep",
        "_displacement",
        "_recent",
        "_row",
        "_lanes_w",
        "_peaks",
        "_doubted_for",
        "_following",
    )

    def __init__(self, bundle: Bundle, model: Conditioning) -> None:
        size = bundle.size
        self._local, self._lanes = bundle.local, model.lanes
        self._ordinary = bundle.distribution.level(min(0.1, 1 / size))
        self._sure = bundle.sure_level
        self.scorer = Conditioner(model, bundle.period_s, bundle.seed)
        self._blame = Blame(model, self._ordinary)
        self._creep, self._displacement = Creep(model), Displacement(model)
        self.state = self._local.blank(LANES * size)
        self.w, self.scores = aligned_zeros(1, size), aligned_zeros(1, size)
        self._lanes_w = aligned_zeros(LANES, size)
        self._flat = self.scorer.fed.reshape(1, -1), self._lanes_w.reshape(1, -1)
        self._recent = np.full((RECENT, FORECASTS, size), np.nan, np.float32)
        self._views = [(row[None], row.reshape(1, -1)) for row in self._recent]
        self._row = 0
        self._peaks = np.zeros((LANES, size), np.float32)
        self._doubted_for = np.zeros(size, np.int64)
        self._following = False

    @property
    def displaced(self) -> Flags:
        return self._displacement.streams & self._following

    def start_from(self, states: Singles) -> None:
        """Only a lane that runs as the pool's did starts from it."""
        size = self.w.size
        plain = (self._lanes.gain[OWN] == 1) & (self._lanes.ideal > 0)
        self.state[:, OWN * size : (OWN + 1) * size] = states * plain
        self._local.update(self.state, np.full_like(self._flat[0], np.nan), self._flat[1])
        self._gather(self._views[0][0])

    def update(self, values: Floats, time: float | None) -> tuple[int, int]:
        if self._following and not self.scorer.frozen.any():
            self._following, self.scorer.suspect[:], self._peaks[:] = False, False, 0
            self._doubted_for[:] = 0
        scores, flat_scores = self._views[self._row]
        counts = self.scorer.condition(values, time, scores, flat_scores)
        if counts[1]:
            self._row = (self._row + 1) % RECENT
            self._local.update(self.state, *self._flat)
            self._gather(scores)
            if self._creep.follow(self.scorer.levels, self.scorer.frozen):
                np.maximum(self.w, self._creep.evidence, out=self.w)
        return counts

    def follow_alarm(self) -> Singles:
        lanes, frozen, evidence = self._lanes, self.scorer.frozen, self._evidence()
        scores = self._recent[self._row - 1]
        if not self._following:
            self._displacement.begin(frozen, scores)
        self._following = True
        np.maximum(self._peaks, self._lanes_w, out=self._peaks)
        recovered = self._peaks - self._lanes_w > lanes.plunge
        recovered[LEVEL] |= self._displacement.follow(frozen, scores, self.scorer.distances())
        self._drop(recovered)

        high = evidence > self._ordinary
        suspect = self.scorer.suspect.reshape(FORECASTS, -1)
        suspect[:PEERS] |= high[:PEERS] & frozen
        suspect[PEERS] |= high[PEERS] & frozen[self._blame.owner]
        strongest = evidence.max(axis=0)
        proven = (np.maximum(strongest, self.w[0]) > self._sure) | self.displaced
        self._doubted_for += ~np.isnan(scores[LEVEL])
        self._doubted_for *= suspect.any(axis=0) > proven
        suspect &= self._doubted_for < _ACQUITTED_AFTER

        # The scores that show a stream's fault are its strongest lane's.
        leading = self._scored_by(evidence.argmax(axis=0), slice(None))
        leading[strongest <= 0] = OWN
        usable = (lanes.ideal > 0) & (leading != LEVEL) & (self._blame.stuck <= 0)
        shown = np.where(leading == PEERS, scores[PEERS], scores[OWN])
        # Scores from a relearnt level may lean with no fault.
        usable &= not self.scorer.relearning.accepted
        return np.where(usable, shown, np.float32(np.nan))

    def forget(self, streams: Flags | Integers) -> None:
        chosen = np.zeros((LANES, self.w.size), np.bool_)
        chosen[:, streams] = True
        self._blame.forget(chosen[OWN], self.scorer.intake.repeats, self.w)
        self._creep.forget(chosen[OWN])
        self._recent[:, :, streams] = np.nan  # or the next fault would be dated in this one
        blamed = chosen[OWN, self._blame.owner]
        chosen[PEERS] |= blamed
        chosen[SPREAD] |= blamed & (self._lanes.spread_of_peers > 0)
        self._drop(chosen)

    def onset(self, streams: Integers, intervals: Floats) -> tuple[Integers, Integers]:
        evidence = self._evidence()[:, streams]
        lane, columns = evidence.argmax(axis=0), np.arange(streams.size)
        witnessed, readings = self._local.describe(self.state, lane * self.w.size + streams)
        noisy = lane == SPREAD
        witnessed = np.where(noisy, np.where(witnessed == UP, NOISIER, QUIETER), witnessed)
        recent = self._recent[:, :, streams][(self._row - 1 - np.arange(RECENT)) % RECENT]
        scores = np.ascontiguousarray(recent[:, self._scored_by(lane, streams), columns])
        changes, ages = onset.estimate(scores, witnessed, readings, intervals)

        levels, last = recent[:, LEVEL], (np.minimum(ages, RECENT) - 1, columns)
        level = np.nancumsum(levels, 0)[last] / np.maximum(np.cumsum(levels == levels, 0)[last], 1)
        shifted = np.abs(level) > np.where(noisy, _SHIFTED_IF_NOISY, _SHIFTED)
        changes = np.where(
            shifted, np.where(level > 0, UP, DOWN), np.where(noisy, witnessed, changes)
        )

        crept, outside = self._creep.evidence[streams] > 0, self._creep.readings[streams]
        changes = np.where(crept, np.where(outside > 0, UP, DOWN), changes)
        ages = np.where(crept, np.rint(np.abs(outside) * intervals).astype(np.int64), ages)

        stuck = self._blame.stuck[streams] > -STUCK_WEIGHT / 2
        stuck &= ~shifted | (self._blame.stuck[streams] > 0)
        run = np.rint(self.scorer.intake.repeats[streams]).astype(np.int64)
        return np.where(stuck, QUIETER, changes), np.where(stuck, run, ages)

    def _gather(self, scores: Singles) -> None:
        repeats, longest_run = self.scorer.intake.repeats, self.scorer.relearning.longest_run
        self._blame.gather(self._lanes_w, scores, repeats, longest_run, self.w, self.scores)

    def _evidence(self) -> Singles:
        return np.asarray(self._lanes_w * self._blame.weight - self._blame.handicap)

    def _scored_by(self, lane: Integers, streams: Integers | slice) -> Integers:
        """Return the forecast lanes whose scores these lanes follow."""
        base = np.where(self._lanes.spread_of_peers[streams] > 0, PEERS, OWN)
        return np.where(lane == SPREAD, base, lane)

    def _drop(self, lanes: Flags) -> None:
        chosen = np.flatnonzero(lanes)
        if chosen.size:
            self.state[:, chosen] = 0
            self._peaks[lanes] = self._lanes_w[lanes] = 0
