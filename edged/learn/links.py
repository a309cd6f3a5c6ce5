"""The second half of learning: each stream's peers, and the factors of its forecasts."""

from typing import Any

import numpy as np

from edged.kernels.arrays import Flags, Floats, Singles
from edged.learn.sample import FRESH, LEAST_VALUES, Sample, mean_angle, quantile
from edged.model.clock import WEEK_S
from edged.model.forecasts import wrapped
from edged.model.parameters import (
    BEFORE_LAST,
    CONSTANT,
    CYCLE,
    FORECASTS,
    LAST,
    LAST_CYCLE,
    LEVEL,
    LINKED,
    LINKED_LEVEL,
    MOST_PEERS,
    NEXT,
    NOW,
)

# By forecast, the features of the stream itself and those of each peer.
_PAST = LAST, BEFORE_LAST, CYCLE, LAST_CYCLE
_TERMS = ((CYCLE,), ()), ((CYCLE,), (NOW, LAST, CYCLE)), (_PAST, ()), (_PAST, (NOW, LAST))
# A peer must explain this share of what is left, and more than chance does in a short past.
_GAIN, _CHANCE = 0.04, 12
# And have a value for this share of the stream's own.
_PRESENT = 0.6
# Rows count half when they are this old, since links change with the season.
_HALF_LIFE_S = 4 * WEEK_S
# Errors beyond this share of them count less and less, so that a fault bends no link.
_ORDINARY = 0.9
_RIDGE = 1e-4
_SHORTLIST = 32


class Linker:
    def __init__(self, sample: Sample, made: dict[str, Any]) -> None:
        self._sample, self._made = sample, made
        self._turns: Floats = made["kinds"]["modulus"]
        self._weights = 0.5 ** ((sample.times[-1] - sample.times) / _HALF_LIFE_S)
        features, root = sample.features, np.sqrt(self._weights, dtype=np.float32)
        self._present: Flags = ~np.isnan(features[:, NOW])
        levels = _centred(features[:, NOW] - features[:, CYCLE])
        before = _centred(features[:, LAST] - features[:, LAST_CYCLE])
        carried = (levels * before).sum(axis=1) / ((before**2).sum(axis=1) + 1e-9)
        moves = np.where(np.isnan(features[:, LAST]), 0, levels - carried[:, None] * before)
        # What peers are chosen by: for the level its wandering, and for the next value its jumps.
        self._signatures = [_unit(one * root) for one in (levels, moves)]
        self._shortlists = [_most_alike(one) for one in self._signatures]

    def learn(self, stream: int) -> Floats:
        """Fill in the stream's forecasts and spreads. Return by forecast its errors, in spreads."""
        learn = self._for_angle if self._turns[stream] else self._for_level
        errors, spread = (
            np.full((FORECASTS, self._weights.size), np.nan),
            self._made["spread"][:, stream],
        )
        rounding = 0.3 * self._made["kinds"]["resolution"][stream]
        for forecast in range(FORECASTS):
            if (its := learn(stream, forecast)) is not None:
                # A link that is exact in the past is not quite so for ever.
                spread[forecast] = max(_scatter(its), rounding, 1e-3 * spread[LEVEL])
                errors[forecast] = its / (spread[forecast] or np.inf)
        # It may be too slow for the past to have two of its readings in a row.
        spread[NEXT] = spread[NEXT] or spread[LEVEL]
        return errors

    def _for_level(self, stream: int, forecast: int) -> Floats | None:
        sample, made, (own, of_peers) = self._sample, self._made, _TERMS[forecast]
        peers = self._peers(stream, LINKED.index(forecast)) if of_peers else []
        while peers or not of_peers:
            terms = [(stream, one) for one in own] + [(p, one) for p in peers for one in of_peers]
            streams, features = np.array([*terms, (stream, FRESH)]).T
            table = sample.features[streams, features]
            whole = ~np.isnan(table).any(axis=0)
            if whole.sum() >= max(LEAST_VALUES, _PRESENT**2 * (~np.isnan(table[-1])).sum()):
                break
            if not peers:
                return None
            peers.pop()
        else:
            return None
        doubles = table[:, whole].astype(np.float64)
        factors, errors = _regress(doubles[:-1], doubles[-1], self._weights[whole])

        scale = sample.scale[stream]
        natural = factors[:-1] * scale / sample.scale[streams[:-1]]
        centres = sample.centre[streams[:-1]] * np.isin(features[:-1], (NOW, LAST, BEFORE_LAST))
        its = made["own"][forecast, :, stream]
        its[:], its[list(own)] = 0, natural[: len(own)]
        its[CONSTANT] = sample.centre[stream] + scale * factors[-1] - natural @ centres
        for place, peer in enumerate(peers):
            link, first = LINKED.index(forecast), len(own) + place * len(of_peers)
            made["peers"][link, place, stream] = peer
            made["links"][link, place, list(of_peers), stream] = natural[first:][: len(of_peers)]
        in_all_rows = np.full(whole.size, np.nan)
        in_all_rows[whole] = scale * errors
        return in_all_rows

    def _for_angle(self, stream: int, forecast: int) -> Floats | None:
        """Only whole factors survive wrapping, so an angle goes by its last value or one peer."""
        sample, made, turn = self._sample, self._made, float(self._turns[stream])
        angles = sample.features[stream, FRESH].astype(np.float64) + sample.centre[stream]

        def against(other: int, feature: int) -> tuple[float, Floats]:
            apart = angles - sample.features[other, feature] - sample.centre[other]
            return (mean := mean_angle(_known(apart), turn)), wrapped(apart - mean, turn)

        if _known(angles).size < LEAST_VALUES:
            return None
        if forecast == LEVEL:
            made["own"][LEVEL, CONSTANT, stream] = sample.centre[stream]
            return wrapped(angles - sample.centre[stream], turn)
        if forecast == NEXT:
            return (
                errors if _known(errors := against(stream, LAST)[1]).size >= LEAST_VALUES else None
            )
        others = np.flatnonzero((self._turns == turn) & (np.arange(self._turns.size) != stream))
        best, to_beat = None, made["spread"][LEVEL, stream] / 2
        for peer in others[:_SHORTLIST].tolist() if forecast == LINKED_LEVEL else ():
            mean, errors = against(peer, NOW)
            if _known(errors).size >= _PRESENT * _known(angles).size and _scatter(errors) < to_beat:
                best, to_beat = errors, _scatter(errors)
                made["own"][forecast, CONSTANT, stream] = mean
                made["peers"][0, 0, stream], made["links"][0, 0, NOW, stream] = peer, 1
        return best

    def _peers(self, stream: int, link: int) -> list[int]:
        """Return, one by one, the streams that explain most of what is still unexplained."""
        own, others = self._present[stream], self._shortlists[link][stream]
        shared = (self._present[others] & own).sum(axis=1) >= _PRESENT * own.sum()
        others = others[shared & (others != stream) & (self._turns[others] == 0)]
        signatures = self._signatures[link][np.append(stream, others)].astype(np.float64)
        left, chosen = signatures @ signatures.T, list[int]()
        least = max(_GAIN, _CHANCE / max(own.sum(), 1))
        while len(chosen) < min(MOST_PEERS, others.size):
            gains = left[0] ** 2 / (np.diag(left) + 1e-3)
            gains[[0, *chosen]] = 0
            if gains.max() <= max(least * left[0, 0], 1e-9):
                break
            chosen.append(best := int(gains.argmax()))
            left = left - np.outer(left[best], left[best]) / (left[best, best] + 1e-3)
        return [int(others[place - 1]) for place in chosen]


def _regress(inputs: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the factors, with the constant last, and the errors."""
    inputs, trusted = np.vstack([inputs, np.ones(target.size)]), weights
    for _ in range(3):
        weighed = inputs * trusted
        ridge = _RIDGE * trusted.sum() * np.eye(len(inputs))
        factors = np.linalg.solve(weighed @ inputs.T + ridge, weighed @ target)
        sizes = np.abs(errors := target - factors @ inputs)
        ordinary = max(quantile(sizes, _ORDINARY), 1e-6)
        trusted = weights * ordinary / np.maximum(sizes, ordinary)
    return factors, errors


def _scatter(errors: Floats) -> float:
    """Return a standard deviation that a few spikes do not sway. A spiky stream has one too."""
    sizes = np.abs(_known(errors))
    return max(
        1.28 * float(np.minimum(sizes, quantile(sizes, 0.95)).mean()), quantile(sizes, 0.999) / 30
    )


def _known(values: Floats) -> Floats:
    return np.asarray(values[~np.isnan(values)])


def _centred(rows: Singles) -> Singles:
    known = ~np.isnan(rows)
    rows = np.where(known, rows, np.float32(0))
    means = rows.sum(axis=1) / np.maximum(known.sum(axis=1), 1).astype(np.float32)
    return np.asarray((rows - means[:, None]) * known)


def _unit(rows: Singles) -> Singles:
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9)))


def _most_alike(signatures: Singles) -> Any:
    size = len(signatures)
    if size <= 2 * _SHORTLIST:
        return np.tile(np.arange(size), (size, 1))
    lists = np.empty((size, _SHORTLIST), np.int64)
    for first in range(0, size, 256):
        likeness = -np.abs(signatures[first : first + 256] @ signatures.T)
        lists[first : first + 256] = np.sort(np.argpartition(likeness, _SHORTLIST)[:, :_SHORTLIST])
    return lists
