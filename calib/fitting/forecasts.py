"""The second stage: what each stream is forecast from."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from calib.fitting.grid import Grid
from calib.fitting.measures import FOLDS, folds_between, trimmed
from calib.fitting.selection import Selection, regress
from calib.fitting.streams import LEAST_READINGS, Stream
from edged.kernels.arrays import Floats, Integers
from edged.model.fitted import forecast as feature
from edged.model.fitted.forecast import FEATURES, Memory

Term = tuple[int, int]
"""A stream and one of its features."""

_MOST_ROWS, _LEAST_ROWS, _MOST_VALUES = 12_000, 2000, 12_000_000
_MOST_PEERS, _MOST_LEVEL_PEERS = 8, 4
# The shares of the error that a column, a group of columns and all the peers must save.
_OWN_GAIN, _PEER_GAIN, _GROUP_GAIN, _PEERS_GAIN = 0.01, 0.02, 0.05, 0.1
# Peers chosen by level must explain this share. They may have so many times the error of the other
# forecast, and must show a lasting shift so many times as clearly.
_LEVELS_GAIN, _MOST_LOSS, _LASTING_GAIN = 0.25, 1.3, 1.25
# The shares of a stream's readings for which one peer, and all its peers, must have a value.
_PEER_PRESENT, _PEERS_PRESENT = 0.6, 0.4
_OWN_PAST = (feature.LAST, feature.BEFORE_LAST, feature.AVERAGE)


@dataclass(frozen=True)
class Forecast:
    terms: list[Term]
    factors: Floats
    """A row without each fold, then one with all. The last column is the intercept."""

    def lasting_share(self, stream: int) -> float:
        """Return how much of a lasting shift in the stream stays in its residuals."""
        own = [peer == stream and kind in _OWN_PAST for peer, kind in self.terms]
        return abs(1 - float(self.factors[FOLDS, :-1] @ np.array(own, np.float64)))


NO_FORECAST = Forecast([], np.zeros((FOLDS + 1, 1)))


def features_of(stream: Stream, deviations: Floats, grid: Grid, patient: bool = False) -> Floats:
    """Return `features[step, feature]`. If `patient`, a gap makes nothing stale."""
    usable_steps = np.array([np.inf]) if patient else stream.reporting.cleaning.usable_steps
    expected = np.zeros(deviations.size) if stream.expected is None else stream.expected
    cycle = expected.astype(np.float64).reshape(-1, 1)
    features = np.empty((deviations.size, FEATURES, 1))
    Memory(usable_steps).remember(deviations.reshape(-1, 1) + cycle, cycle, grid.elapsed, features)
    return features[:, :, 0]


def residuals(streams: Sequence[Stream], index: int, forecast: Forecast, grid: Grid) -> Floats:
    """Return a stream's deviations less their out-of-fold forecast, but for the intercept."""
    stream, factors = streams[index], forecast.factors
    left = stream.deviations
    folds = folds_between(stream.edges)
    for peer in sorted({peer for peer, _ in forecast.terms}):
        features = features_of(streams[peer], streams[peer].deviations, grid)
        for term, (owner, kind) in enumerate(forecast.terms):
            for fold, rows in enumerate(folds if owner == peer else ()):
                left[rows] -= factors[fold, term] * features[rows, kind]
    for fold, rows in enumerate(folds):
        left[rows] += factors[FOLDS, -1] - factors[fold, -1]
    return left


class Forecaster:
    """Holds every stream's features in a sample of the rows, with wild values brought in."""

    def __init__(self, streams: Sequence[Stream], grid: Grid) -> None:
        self._streams, self._grid = streams, grid
        count = min(grid.times.size, _MOST_ROWS, max(_MOST_VALUES // len(streams), _LEAST_ROWS))
        # At random, since a fixed stride could miss every reading of a slow stream.
        self._rows = np.sort(np.random.default_rng(0).permutation(grid.times.size)[:count])
        self._features = np.zeros((len(streams), FEATURES, count), np.float32)
        self._present = np.zeros(self._features.shape, np.bool_)
        self._signatures = np.zeros((3, len(streams), count), np.float32)
        self._shortlists = np.empty((len(streams), 0), np.int64)

    def sample(self, index: int) -> None:
        stream, grid = self._streams[index], self._grid
        tame = trimmed(stream.deviations, 0.002)
        self._present[index] = np.isfinite(features_of(stream, tame, grid)[self._rows].T)
        features = self._features[index]
        features[:] = np.nan_to_num(features_of(stream, tame, grid, patient=True)[self._rows].T)
        now, last, before_last = (
            features[kind] - features[kind].mean()
            for kind in (feature.NOW, feature.LAST, feature.BEFORE_LAST)
        )
        carried = now @ last / (last @ last + 1e-9)
        for place, signature in enumerate(
            (now - carried * last, last - carried * before_last, now)
        ):
            self._signatures[place, index] = signature / (np.linalg.norm(signature) + 1e-9)

    def shortlist(self) -> None:
        """After sampling, find the streams that jump with each, jump before it, or track it."""
        jumps, earlier_jumps, levels = self._signatures
        size = len(jumps)
        length = min(max(3000 // size, 16), size)
        self._shortlists = np.empty((size, length), np.int64)
        for first in range(0, size, 256):
            some = slice(first, first + 256)
            likeness = np.abs(jumps[some] @ jumps.T) + np.abs(jumps[some] @ earlier_jumps.T)
            likeness += np.abs(levels[some] @ levels.T) / 4
            self._shortlists[some] = np.argsort(-likeness, kind="stable")[:, :length]

    def learn(self, index: int) -> tuple[Forecast, Forecast | None]:
        """Return a stream's forecast from its own past and, if they help, with peers too."""
        present = self._present
        rows = np.flatnonzero(present[index, feature.FRESH] & present[index, feature.LAST])
        if rows.size < LEAST_READINGS or not np.ptp(self._features[index, feature.FRESH, rows]):
            return NO_FORECAST, None
        peers = [
            peer
            for peer in self._shortlists[index].tolist()
            if peer != index and present[peer, feature.NOW, rows].mean() >= _PEER_PRESENT
        ]
        columns = self._columns(index, peers)
        selection = Selection(self._values(columns, rows))
        by_levels = deepcopy(selection)
        _add_own_past(selection, rows.size)
        own_error = selection.error
        alone = self._forecast(index, [columns[one] for one in selection.chosen]) or NO_FORECAST

        best, error = None, own_error
        if _add_peers(selection, columns, rows.size):
            best = self._linked(index, [columns[one] for one in selection.chosen], rows.size)
            error = selection.error if best else error
        if _add_level_peers(by_levels, columns, rows.size) and by_levels.error < _MOST_LOSS * error:
            other = self._linked(index, [columns[one] for one in by_levels.chosen], rows.size)
            to_beat = _LASTING_GAIN * (best or alone).lasting_share(index) / math.sqrt(error)
            if other and other.lasting_share(index) / math.sqrt(by_levels.error) > to_beat:
                best = other
        return alone, best

    def _linked(self, index: int, chosen: list[list[Term]], readings: int) -> Forecast | None:
        """Return a forecast from the columns that are there often enough, if any is a peer's."""
        while self._complete(index, chosen).size < _PEERS_PRESENT * readings:
            chosen.pop()
        linked = any(peer != index for column in chosen for peer, _ in column)
        return self._forecast(index, chosen) if linked else None

    def _columns(self, index: int, peers: list[int]) -> list[list[Term]]:
        """Each is one term, the difference of two, or, with none, the intercept."""
        columns = [[(index, feature.FRESH)], [], *([(index, kind)] for kind in _OWN_PAST)]
        for peer in peers:
            now, last = (peer, feature.NOW), (peer, feature.LAST)
            columns += [[now], [last], [now, last]]
        cyclic = [peer for peer in (index, *peers) if self._streams[peer].expected is not None]
        return columns + [[(peer, feature.CYCLE)] for peer in cyclic]

    def _values(self, columns: list[list[Term]], rows: Integers) -> np.ndarray:
        values = np.ones((len(columns), self._rows.size), np.float32)
        for row, column in zip(values, columns, strict=True):
            if column:
                row[:] = self._features[column[0]]
            if len(column) > 1:
                row -= self._features[column[1]]
        return values.take(rows, axis=1)

    def _complete(self, index: int, columns: list[list[Term]]) -> Integers:
        terms = [(index, feature.FRESH), *(term for column in columns for term in column)]
        return np.flatnonzero(np.all([self._present[term] for term in terms], axis=0))

    def _forecast(self, index: int, columns: list[list[Term]]) -> Forecast | None:
        terms = sorted({term for column in columns for term in column})
        rows = self._complete(index, columns)
        if not terms or rows.size < LEAST_READINGS:
            return None
        values = self._values([*([term] for term in terms), [], [(index, feature.FRESH)]], rows)
        folds = folds_between(np.searchsorted(self._rows[rows], self._streams[index].edges))
        doubles = values.astype(np.float64)
        return Forecast(terms, regress(doubles[:-1], doubles[-1], folds))


def _add_own_past(selection: Selection, readings: int) -> None:
    selection.add_best(range(2, 5), len(_OWN_PAST), max(_OWN_GAIN, 6 / readings))


def _add_peers(selection: Selection, columns: list[list[Term]], readings: int) -> bool:
    """Add the peers that best foretell the next reading. Say whether they are worth it."""
    own_error = selection.error
    selection.add_best(range(2, len(columns)), _MOST_PEERS, max(_PEER_GAIN, 12 / readings))
    involved = {peer for chosen in (0, *selection.chosen) for peer, _ in columns[chosen]}
    if len(involved) == 1:
        return False
    # A link may hold between changes rather than values, or between values with their cycles.
    for kinds in ((feature.NOW, feature.LAST), (feature.CYCLE,)):
        selection.add_all(_places(columns, involved, kinds), _GROUP_GAIN)
    return selection.error <= (1 - _PEERS_GAIN) * own_error


def _add_level_peers(selection: Selection, columns: list[list[Term]], readings: int) -> bool:
    """Add the peers that best explain the value by themselves, and only then the past.

    Peers that share a slow movement foretell little that the stream's own past does not. But
    unlike that past, they do not follow the stream into a fault.
    """
    variance, everyone = selection.error, {peer for column in columns for peer, _ in column}
    present = _places(columns, everyone, (feature.NOW,))
    if present:
        selection.add_best(present, _MOST_LEVEL_PEERS, max(_GROUP_GAIN, 12 / readings))
    if selection.error > (1 - _LEVELS_GAIN) * variance:
        return False
    involved = {peer for chosen in selection.chosen for peer, _ in columns[chosen]}
    selection.add_best([2], 1, _OWN_GAIN)
    selection.add_all(_places(columns, involved, (feature.LAST,)), _OWN_GAIN)
    return True


def _places(columns: list[list[Term]], streams: set[int], kinds: Sequence[int]) -> list[int]:
    return [
        place
        for place, column in enumerate(columns)
        if len(column) == 1 and column[0][0] in streams and column[0][1] in kinds
    ]
