"""How small a shift each lane looks for, and how much its evidence counts.

The paper takes every stream's W to have one distribution. A lane's weight makes that nearly true:
its healthy W may be no higher than the ideal one. So one unruly stream cannot blind the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from calib.fitting.measures import (
    FOLDS,
    finite,
    fold_edges,
    folds_between,
    in_blocks,
    persistence,
    quantiles,
)
from calib.fitting.steadiness import RESTLESS, STEADY, Steadiness
from edged.detect.calibration import Bundle
from edged.detect.local.protocol import LocalStatistic
from edged.kernels.arrays import Floats, Singles
from edged.model.fitted.lanes import LANES, LEVEL, OWN, PEERS, SPREAD, Lanes

# A lane is judged by the peak that it reaches once in so many readings. An ideal W stays for
# about _PEAK_STEPS above a level that it has passed.
_READINGS_A_PEAK, _PEAK_STEPS = 5000, 7
_PEAK_ALLOWANCE, _PLAIN_PEAK_ALLOWANCE = 1.15, 1.6
# A restless lane is judged by its highest peak, unless that is this far above the next few.
_OUTLIERS, _MOST_OVER_USUAL = 2, 4.0
# A trial of few alarms rests on the highest peaks, which the weights were made to fit. So there
# each fold is weighed without its own. A trial of many rests on ordinary peaks.
_FEW_AND_MANY_ALARMS = 4, 8
# Where more streams drift, the others may yet, so none is watched for the paper's tiny shifts.
_DRIFTING_SHARE = 0.1
# Scores that are more persistent than this are not independent, or far from it.
_INDEPENDENT, _LIKE_A_LEVEL = 1.6, 4.0
_SPREAD_HANDICAP = 1.5
_IDEAL_SPREAD_SHIFT = 0.75
_ROOT_MEAN, _ROOT_SD = 0.822, 0.349  # of the root of |x|, for a standard normal x


@dataclass(frozen=True)
class Weighed:
    lanes: Lanes
    """For one stream."""
    plain: bool
    """Whether its OWN lane is a stream as the paper assumes them, and runs as one."""
    w: Singles
    scores: Singles
    """Out of fold, as the global statistic is given them."""


class Weigher:
    def __init__(self, bundle: Bundle, steps: int, drifting: int) -> None:
        """The history has so many steps, and so many streams that drift."""
        self._local, self._distribution = bundle.local, bundle.distribution
        self._smallest_shift = _smallest_shift(bundle.local)
        self._by_rank = bool(bundle.local.reference_size)
        self._still = drifting <= max(_DRIFTING_SHARE * bundle.size, 1)
        self._held_out = float(np.interp(steps / bundle.arl0, _FEW_AND_MANY_ALARMS, (1, 0)))

    def weigh(
        self,
        scores: Singles,
        watch_level: bool,
        white: bool,
        steadiness: Steadiness,
        longest_run: float,
        random: np.random.Generator,
    ) -> Weighed:
        """`scores[step, lane]` are of the forecast lanes. `white`: its past foretells nothing."""
        known = [finite(lane.astype(np.float64)) for lane in scores.T]
        used = np.array([watch_level, True, known[PEERS].size > 0, not self._by_rank])
        used[SPREAD] &= bool(np.ptp(known[OWN]))
        ideal = steadiness is STEADY and all(_is_ideal(known[k]) for k in (OWN, PEERS) if used[k])
        persistences = [persistence(one) if one.size else 1.0 for one in known]
        slow = np.array([True, *(one > _LIKE_A_LEVEL for one in persistences[1:]), False])
        of_peers = used[PEERS] and not slow[PEERS] and _looks_normal(known[OWN], known[PEERS])

        shifts = np.where(slow, steadiness.level_shift, steadiness.forecast_shift)
        shifts[SPREAD] = _IDEAL_SPREAD_SHIFT if ideal else steadiness.spread_shift
        roots = np.sqrt(np.abs(known[PEERS if of_peers else OWN]))
        stream = _Stream(scores, used, roots, of_peers, ideal, steadiness, longest_run)
        present = np.isfinite(scores[:, LEVEL])
        plain = (
            self._still and white and (ideal or (steadiness is STEADY and _is_ideal(known[OWN])))
        )
        if plain:
            trial = self._run(stream, np.where(np.arange(LANES) == OWN, 0, shifts), random)
            plain = self._rooms(trial[2][present, OWN], steadiness)[-1] * _PLAIN_PEAK_ALLOWANCE > 1
        lanes, gains, w = trial if plain else self._run(stream, shifts, random)

        w /= gains**2
        persistences.append(persistence((roots - roots.mean()) / max(roots.std(), _ROOT_SD), 12))
        by_fold = np.zeros((LANES, FOLDS + 1))
        for lane in np.flatnonzero(used).tolist():
            if not slow[lane] and lane != SPREAD:
                persistences[lane] = persistence(known[lane], 12)
            by_fold[lane] = self._weights(w[present, lane], persistences[lane], steadiness)
        if plain:
            by_fold[OWN] = 1
        weights = by_fold[:, FOLDS]
        lanes.weight[:, 0] = weights / gains**2

        tried = by_fold[:, :FOLDS] ** self._held_out * weights[:, None] ** (1 - self._held_out)
        by_lane = np.ascontiguousarray(w.T)
        folds = folds_between(fold_edges(present))
        for rows, factors in zip(folds, tried.T.astype(np.float32), strict=True):
            by_lane[:, rows] *= factors[:, None]
        evidence = (by_lane - lanes.handicap).max(axis=0)
        sharpest = np.nan_to_num(np.where(np.isnan(scores[:, PEERS]), *scores.T[OWN : PEERS + 1]))
        return Weighed(lanes, plain, np.maximum(evidence, 0), np.where(present, sharpest, np.nan))

    def _run(
        self, stream: "_Stream", shifts: Floats, random: np.random.Generator
    ) -> tuple[Lanes, Floats, Singles]:
        """Return lanes that look for these shifts, their gains, and their local statistics."""
        gains = np.ones(LANES)
        if not self._by_rank:
            gains = self._smallest_shift / np.maximum(shifts, self._smallest_shift)
        lanes = stream.lanes(gains, shifts[SPREAD])
        fed = np.empty((len(stream.scores), LANES, 1), np.float32)
        lanes.feed(stream.scores[:, :, None], fed)
        if self._by_rank:
            variances = [
                finite(lane[lane != 0]).var() if np.nansum(lane**2) else 0
                for lane in fed[:, :, 0].T
            ]
            lanes.dither[:, 0] = np.sqrt(np.clip(1 - np.array(variances), 1e-6, 1))
            lanes.break_ties(fed, random)
        w = np.empty((len(fed), LANES), np.float32)
        self._local.update(self._local.blank(LANES), fed[:, :, 0], w)
        return lanes, gains, w

    def _weights(self, w: Singles, persistence: float, steadiness: Steadiness) -> Floats:
        """Return a lane's weight without the peaks of each fold, and then with all."""
        usual = quantiles(w.astype(np.float64), (0.99,))[0]
        room = self._distribution.level(steadiness.usual_chance) / max(usual, 1e-9)
        rooms = self._rooms(w, steadiness)
        if steadiness is RESTLESS:  # its peaks already show most of its persistence
            return np.minimum(rooms, min(max(persistence, 1) ** -0.5, room))
        return np.minimum(_PEAK_ALLOWANCE * rooms, min(1 / max(persistence, 1), room))

    def _rooms(self, w: Singles, steadiness: Steadiness) -> Floats:
        """Return an ideal W's rare peak over this one's, without each fold and then with all."""
        highs = in_blocks(w.astype(np.float64), min(100, max(w.size // 10, 1))).max(axis=1)
        padded = np.pad(highs, 1)
        # One long excursion counts once.
        peaks = np.where((highs >= padded[2:]) & (highs >= padded[:-2]), highs, 0)
        folds = np.arange(peaks.size) * FOLDS // peaks.size
        kept = (peaks[folds != fold] for fold in range(FOLDS + 1))
        return np.array(
            [self._room(one, w.size * one.size // peaks.size, steadiness) for one in kept]
        )

    def _room(self, peaks: Floats, readings: int, steadiness: Steadiness) -> float:
        ordered = np.sort(peaks)

        def room_at(rank: int) -> float:
            ideal = self._distribution.level(min(_PEAK_STEPS * rank / readings, 0.1))
            return ideal / max(float(ordered[-rank]), 1e-9)

        rank = 1 + readings // _READINGS_A_PEAK
        if steadiness is not RESTLESS:
            return room_at(rank)
        return max(room_at(1), room_at(rank + _OUTLIERS) / _MOST_OVER_USUAL)


@dataclass(frozen=True)
class _Stream:
    scores: Singles
    used: np.ndarray
    roots: Floats
    of_peers: bool
    ideal: bool
    steadiness: Steadiness
    longest_run: float

    def lanes(self, gains: Floats, spread_shift: float) -> Lanes:
        table = np.zeros((5, LANES, 1), np.float32)
        shift, gain, _, _, handicap = table[:, :, 0]
        gain[:] = gains * self.used
        gain[SPREAD] /= max(self.roots.std(), _ROOT_SD)
        shift[SPREAD], handicap[SPREAD] = self.roots.mean(), _SPREAD_HANDICAP
        # A spread that is followed is too wide after each noisy spell, which is no news.
        quietest = -0.45 * spread_shift * gains[SPREAD] if self.steadiness.following else -math.inf
        rest = np.array([[quietest, self.of_peers, self.ideal, self.longest_run]], np.float32)
        return Lanes(*table, *rest.T)


def _looks_normal(*lanes: Floats) -> bool:
    return all(abs(np.sqrt(np.minimum(np.abs(one), 4)).mean() - _ROOT_MEAN) < 0.05 for one in lanes)


def _is_ideal(scores: Floats) -> bool:
    roots = (np.sqrt(np.abs(scores)) - _ROOT_MEAN) / _ROOT_SD
    independent = max(persistence(scores), persistence(roots)) < _INDEPENDENT
    return independent and _looks_normal(scores) and 0.9 < np.clip(scores, -4, 4).std() < 1.1


def _smallest_shift(local: LocalStatistic) -> float:
    """Return twice the least constant score, up or down, on which the statistic keeps climbing."""
    sizes = np.arange(1, 600) / 200
    scores = np.tile(np.concatenate([sizes, -sizes]).astype(np.float32), (2000, 1))
    w = np.empty_like(scores)
    local.update(local.blank(scores.shape[1]), scores, w)
    climbs = (w[-1] > w[len(w) // 2] + 1e-2).reshape(2, -1).any(axis=0)
    return float(2 * sizes[max(int(climbs.argmax()) - 1, 0)])
