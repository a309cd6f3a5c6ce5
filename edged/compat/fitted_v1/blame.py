"""One W for each stream from its lanes, with the evidence of a broken forecast put where it is due.

A fault in one stream spoils the forecasts of every stream that has it as a peer. Their evidence
goes to the peer if that is at odds with its own past too, and they are not.
"""

import math

import numpy as np

from edged.compat.fitted_v1.conditioning import Conditioning
from edged.compat.fitted_v1.forecast import Indexes
from edged.compat.fitted_v1.lanes import LANES, LEVEL, OWN, PEERS, SPREAD
from edged.kernels.arrays import Floats, Integers, Singles
from edged.kernels.jit import inlined, kernel
from edged.state import Saved, Schema

_ZERO, _ONE = np.array([0, 1], np.float32)
# The evidence of each further run of repeats as long as the longest that is usual.
_STUCK = np.float32(4)
_JUMP_RATE, _LARGEST_JUMP = np.array([0.3, 25], np.float32)
# How much more suspect a peer must be than the stream itself.
_BENEFIT_OF_DOUBT = 1.5


class Blame(Saved):
    schema = Schema(jumpiness="_jumpy")

    def __init__(self, model: Conditioning, top_level: float) -> None:
        lanes, size = model.lanes, model.cleaning.total.size
        self._top_level = np.float32(top_level)
        self._scale = np.float32(model.evidence_scale)
        self._longest_run = lanes.longest_run
        self.weight = lanes.weight * self._scale
        self.handicap = lanes.handicap * self._scale
        self._weighing = np.vstack([self.weight, self.handicap, lanes.spread_of_peers])
        self._starts = model.terms.starts[PEERS * size :]
        self._peers = model.terms.features % np.uint32(size)
        self.owner = np.arange(size)
        """For each stream, the one that is blamed for its PEERS lane."""
        self._jumpy = np.ones(size, np.float32)  # the recent mean square of OWN
        self._shifted = False
        self._parts = np.zeros((2, size), np.float32)
        self.linked: Singles = self._parts[1]
        """The evidence of each stream's lanes that have peers in them."""
        self._stuck = np.zeros(size, np.float32)  # starts at -_STUCK

    def note(self, lane_scores: Singles, scores: Singles) -> None:
        """Take one step's scores, and fill `scores` with each stream's sharpest."""
        _note_scores(lane_scores, self._scale, self._jumpy, scores)

    def gather(self, lanes_w: Singles, repeats: Floats, w: Singles) -> None:
        """Fill `w`, which has a column for each stream."""
        _stuck(repeats, self._longest_run, self._stuck)
        linked = _gather(lanes_w, self._weighing, self._stuck, self._top_level, self._parts, w)
        if linked or self._shifted:
            signs, links = (self._parts, self._jumpy, self._stuck), (self._starts, self._peers)
            self._shifted = _shift(*signs, *links, self._top_level, self.owner, w)

    def forget(self, streams: Integers) -> None:
        self._jumpy[streams] = 1


@inlined
def _larger(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@kernel
def _stuck(repeats: Floats, longest_run: Singles, stuck: Singles) -> None:
    for i in range(stuck.size):
        stuck[i] = _STUCK * (np.float32(repeats[i]) / longest_run[i] - _ONE)


@kernel
def _note_scores(lane_scores: Singles, scale: np.float32, jumpy: Singles, out: Singles) -> None:
    levels, owns, peers = lane_scores[0, LEVEL], lane_scores[0, OWN], lane_scores[0, PEERS]
    for i in range(jumpy.size):
        level, own, peer, jumps = levels[i], owns[i], peers[i], jumpy[i]
        square = _LARGEST_JUMP if own * own > _LARGEST_JUMP else own * own
        jumpy[i] = jumps + _JUMP_RATE * (square - jumps) if own == own else jumps
        sharpest = peer if peer == peer else own if own == own else _ZERO
        out[0, i] = scale * sharpest if level == level else np.float32(math.nan)


@kernel
def _gather(
    lanes_w: Singles,
    weighing: Singles,
    stuck: Singles,
    top_level: np.float32,
    parts: Singles,
    w: Singles,
) -> int:
    count = 0
    for i in range(stuck.size):
        level = lanes_w[LEVEL, i] * weighing[LEVEL, i] - weighing[LANES + LEVEL, i]
        own = lanes_w[OWN, i] * weighing[OWN, i] - weighing[LANES + OWN, i]
        peers = lanes_w[PEERS, i] * weighing[PEERS, i] - weighing[LANES + PEERS, i]
        spread = lanes_w[SPREAD, i] * weighing[SPREAD, i] - weighing[LANES + SPREAD, i]
        of_peers = weighing[2 * LANES, i] > 0
        alone = _larger(_larger(level, own), _larger(stuck[i], _ZERO))
        alone = _larger(alone, _ZERO if of_peers else spread)
        linked = _larger(peers, spread if of_peers else _ZERO)
        parts[0, i], parts[1, i], w[0, i] = alone, linked, _larger(alone, linked)
        count += 1 if linked > top_level else 0
    return count


@inlined
def _suspicion(alone: np.float32, jumpy: np.float32, stuck: np.float32) -> float:
    return np.float64(_ONE + alone + jumpy + stuck + _STUCK)


@kernel
def _shift(
    parts: Singles,
    jumpy: Singles,
    stuck: Singles,
    starts: Indexes,
    peers: Indexes,
    top_level: np.float32,
    owner: Integers,
    w: Singles,
) -> bool:
    alone, linked = parts[0], parts[1]
    shifted = False
    for i in range(owner.size):
        owner[i] = i
        if linked[i] <= top_level:
            continue
        most = _BENEFIT_OF_DOUBT * _suspicion(alone[i], jumpy[i], stuck[i])
        for term in range(starts[i], starts[i + 1]):
            peer = peers[term]
            # A peer with little evidence of any kind is suspect by chance only.
            share = min(2 * np.float64(max(alone[peer], linked[peer])) / np.float64(linked[i]), 1.0)
            share = 1.0 if stuck[peer] > 0 else share
            suspicion = share * _suspicion(alone[peer], jumpy[peer], stuck[peer])
            if suspicion > most:
                most, owner[i] = suspicion, peer
        if owner[i] != i:
            w[0, i], shifted = alone[i], True
    for i in range(owner.size if shifted else 0):
        if owner[i] != i:
            w[0, owner[i]] = max(w[0, owner[i]], linked[i])
    return shifted
