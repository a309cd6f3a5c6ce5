"""The second half of learning: each stream's peers, and the factors of its forecasts."""

import numpy as np

from edged.kernels.arrays import Floats, Integers, Singles
from edged.learn.sample import FRESH, IS_VALUE, LEAST_VALUES, Sample, mean_angle, quantile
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
    Draft,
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
_AT_ONCE = 64  # streams, for a small gateway's memory


class Linker:
    def __init__(self, sample: Sample, made: Draft) -> None:
        self._sample, self._made = sample, made
        self._turns: Floats = made["kinds"]["modulus"]
        ages = (sample.times[-1] - sample.times) / _HALF_LIFE_S
        self._weights: Singles = (0.5**ages).astype(np.float32)
        present, root = ~np.isnan(sample.features[:, NOW]), np.sqrt(self._weights)
        self._present = np.packbits(present, axis=1)
        self._signatures = np.empty((len(LINKED), *present.shape), np.float32)
        for first in range(0, len(present), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            self._signatures[:, some] = _signatures(sample.features[some], root)
        self._shortlists = [_most_alike(one) for one in self._signatures]

    def learn(self, stream: int) -> Floats:
        """Fill in the stream's forecasts and spreads. Return by forecast its errors, in spreads."""
        learn = self._for_angle if self._turns[stream] else self._for_level
        errors = np.full((FORECASTS, self._weights.size), np.nan)
        spread = self._made["spread"][:, stream]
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
        factors, errors = _regress(table.compress(whole, axis=1), self._weights[whole])

        scale = sample.scale[stream]
        natural = factors[:-1] * scale / sample.scale[streams[:-1]]
        centres = sample.centre[streams[:-1]] * IS_VALUE[features[:-1]]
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
            errors = against(stream, LAST)[1]
            return errors if _known(errors).size >= LEAST_VALUES else None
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
        present, others = self._present[stream], self._shortlists[link][stream]
        own = int(np.bitwise_count(present).sum())
        shared = np.bitwise_count(self._present[others] & present).sum(axis=1) >= _PRESENT * own
        others = others[shared & (others != stream) & (self._turns[others] == 0)]
        signatures = self._signatures[link][np.append(stream, others)]
        left, chosen = (signatures @ signatures.T).astype(np.float64), list[int]()
        least = max(_GAIN, _CHANCE / max(own, 1))
        while len(chosen) < min(MOST_PEERS, others.size):
            gains = left[0] ** 2 / (left.diagonal() + 1e-3)
            gains[[0, *chosen]] = 0
            if gains[best := int(gains.argmax())] <= max(least * left[0, 0], 1e-9):
                break
            chosen.append(best)
            left -= left[best, :, None] * left[best] / (left[best, best] + 1e-3)
        return [int(others[place - 1]) for place in chosen]


def _regress(table: Singles, weights: Singles) -> tuple[Floats, Singles]:
    """Fit the last row from the others. Return the factors, with the constant last, and errors."""
    target, trusted = table[-1].copy(), weights
    table[-1] = 1
    for _ in range(3):
        weighed = table * trusted
        products = (weighed @ table.T).astype(np.float64)
        products.flat[:: len(table) + 1] += _RIDGE * products[-1, -1]
        factors = np.linalg.solve(products, weighed @ target)
        sizes = np.abs(errors := target - factors.astype(np.float32) @ table)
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


def _signatures(features: Singles, root: Singles) -> list[Singles]:
    """Return what peers are chosen by: for a level its wandering, for the next value its jumps."""
    levels = _centred(features[:, NOW] - features[:, CYCLE])
    before = _centred(features[:, LAST] - features[:, LAST_CYCLE])
    carried = (levels * before).sum(axis=1) / ((before**2).sum(axis=1) + 1e-9)
    moves = np.where(np.isnan(features[:, LAST]), 0, levels - carried[:, None] * before)
    return [_unit(one * root) for one in (levels, moves)]


def _centred(rows: Singles) -> Singles:
    known = ~np.isnan(rows)
    rows = np.where(known, rows, np.float32(0))
    means = rows.sum(axis=1) / np.maximum(known.sum(axis=1), 1).astype(np.float32)
    return np.asarray((rows - means[:, None]) * known)


def _unit(rows: Singles) -> Singles:
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9)))


def _most_alike(signatures: Singles) -> Integers:
    size = len(signatures)
    if size <= 2 * _SHORTLIST:
        return np.tile(np.arange(size), (size, 1))
    lists = np.empty((size, _SHORTLIST), np.int64)
    for first in range(0, size, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        likeness = -np.abs(signatures[some] @ signatures.T)
        lists[some] = np.sort(np.argpartition(likeness, _SHORTLIST)[:, :_SHORTLIST])
    return lists
