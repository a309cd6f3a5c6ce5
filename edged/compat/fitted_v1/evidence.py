"""The evidence against each stream in this model, from a local statistic for each lane."""

import numpy as np

from edged.compat.fitted_v1.blame import Blame
from edged.compat.fitted_v1.conditioning import Conditioning
from edged.compat.fitted_v1.lanes import FORECASTS, LANES, OWN, PEERS, SPREAD
from edged.compat.fitted_v1.model import FittedModel
from edged.detect import onset
from edged.detect.calibration import Bundle
from edged.detect.changes import DOWN, NOISIER, QUIETER, UP
from edged.detect.evidence import Evidence, Witnesses
from edged.kernels.arrays import Flags, Floats, Integers, Singles, aligned_zeros
from edged.state import Schema


class FittedEvidence(Evidence):
    schema = Evidence.schema | Schema(
        lanes_w="_lanes_w", blame="_blame", witness="_witness", ties_broken="_ties_broken"
    )
    wander = np.array([1.0, 0.0, 0.0])  # a LEVEL score is much like the one before

    def __init__(self, bundle: Bundle, conditioning: Conditioning, model: FittedModel) -> None:
        super().__init__(bundle, FORECASTS, LANES)
        size, self._seed = bundle.size, bundle.seed
        self._lanes, self._model = conditioning.lanes, model
        top_level = bundle.distribution.level(min(0.1, 1 / size))  # of W in a healthy step
        self._blame = Blame(conditioning, top_level)
        self.scores, self._lanes_w = aligned_zeros(1, size), aligned_zeros(LANES, size)
        self._fed = np.zeros((1, LANES, size), np.float32)
        self._flat = self._fed.reshape(1, -1), self._lanes_w.reshape(1, -1)
        self._dithered, self._ties_broken = bool(self._lanes.dither.any()), 0
        self._witness = np.arange(size)  # whose PEERS lane showed each pinned stream's fault
        self._spoiled = np.empty(0, np.int64)  # the streams that have a pinned peer

    def start_from(self, states: Singles) -> None:
        """Only a lane that runs as the pool's did starts from it."""
        size = self.w.size
        plain = (self._lanes.gain[OWN] == 1) & (self._lanes.ideal > 0)
        self.state[:, OWN * size : (OWN + 1) * size] = states * plain
        self._local.update(self.state, np.full_like(self._flat[0], np.nan), self._flat[1])
        self._blame.note(self.room[None], self.scores)
        self._gather()

    def update(self) -> None:
        scores = self.room[None]
        self._row = (self._row + 1) % len(self._rows)
        if self._spoiled.size:
            scores = scores.copy()
            scores[0, PEERS, self._spoiled] = np.nan
        self._lanes.feed(scores, self._fed)
        if self._dithered:
            self._ties_broken += 1
            random = np.random.default_rng([self._seed, self._ties_broken])
            self._lanes.break_ties(self._fed, random)
        self._local.update(self.state, *self._flat)
        self._blame.note(scores, self.scores)
        self._gather()

    def forget(self, streams: Integers) -> None:
        chosen = np.zeros((LANES, self.w.size), np.bool_)
        chosen[:, streams] = True
        self._blame.forget(streams)
        self._recent[:, :, streams] = np.nan  # or the next fault would be dated in this one
        self._drop(chosen, links=chosen[OWN, self._blame.owner])

    def explain(self, streams: Integers) -> None:
        """A faulty stream explains whatever the lanes that rest on it show."""
        owner, linked = self._blame.owner, self._blame.linked
        if streams.size:
            witness, by_evidence = np.arange(owner.size), np.argsort(linked, kind="stable")
            witness[owner[by_evidence]] = by_evidence  # the last that is written stays
            self._witness[streams] = witness[streams]
        newly = self._model.spoiled.copy()
        newly[self._spoiled] = False
        self._spoiled = np.flatnonzero(self._model.spoiled)
        self._drop(np.zeros((LANES, owner.size), np.bool_), links=newly)

    def witnesses(self, streams: Integers) -> Witnesses:
        links, columns = self._model.links, np.tile(streams, (FORECASTS, 1))
        lanes = columns[PEERS] = self._witness[streams]
        alone = links.count(self._model.pinned)[lanes] == 1
        signs = np.ones(columns.shape)
        signs[PEERS] = 0
        signs[PEERS, alone] = links.signs(lanes[alone], streams[alone])
        return Witnesses(columns, signs)

    def onset(self, streams: Integers, intervals: Floats) -> tuple[Integers, Integers]:
        blame, model = self._blame, self._model
        evidence = self._lanes_w[:, streams] * blame.weight[:, streams] - blame.handicap[:, streams]
        lane = evidence.argmax(axis=0)
        witnessed, readings = self._local.describe(self.state, lane * self.w.size + streams)
        noisy = lane == SPREAD
        witnessed = np.where(noisy, np.where(witnessed == UP, NOISIER, QUIETER), witnessed)
        follows = np.where(self._lanes.spread_of_peers[streams] > 0, PEERS, OWN)
        scores = self.recent(np.where(noisy, follows, lane), streams)
        changes, ages = onset.estimate(scores, witnessed, readings, intervals)

        # A run of one value, or outside the history, knows its own length.
        crept = model.creep.readings[streams] * (model.creep.evidence[streams] > 0)
        run = np.rint(np.maximum(model.stuck_for(streams), crept) * intervals).astype(np.int64)
        value, expected, *_ = model.compare(streams)
        # A switch's scores are always quiet, so only the SPREAD lane may call it quieter.
        kinds = np.where(noisy | (changes == QUIETER), witnessed, changes)
        kinds = np.where(crept > 0, np.where(value > expected, UP, DOWN), kinds)
        return kinds, np.where(run > 0, run, ages)

    def restore(self, snapshot: dict[str, object]) -> None:
        super().restore(snapshot)
        if not ((self._witness >= 0) & (self._witness < self.w.size)).all():
            raise ValueError("impossible witness")
        self._spoiled = np.flatnonzero(self._model.spoiled)
        self._gather()

    def _gather(self) -> None:
        self._blame.gather(self._lanes_w, self._model.repeats, self.w)
        if self._model.creep.watching:
            np.maximum(self.w, self._model.creep.evidence, out=self.w)

    def _drop(self, lanes: Flags, links: Flags) -> None:
        """Forget these lanes, and those of these streams' lanes that have peers in them."""
        lanes[PEERS] |= links
        lanes[SPREAD] |= links & (self._lanes.spread_of_peers > 0)
        self.state[:, np.flatnonzero(lanes)] = 0
        self._lanes_w[lanes] = 0
        self._gather()
