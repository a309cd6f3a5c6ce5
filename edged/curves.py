"""What each stream has read and was expected to read, for people to look at.

A frame is all streams at one step. The older they are the fewer are kept, so that a curve has about
as many points over minutes as over weeks. Frames never change, so other threads may read them.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from edged.engine import Engine
from edged.kernels.arrays import Flags, Floats, Integers, Singles

SPAN_S = 14 * 86400.0
BAND = 2.0
"""The expected band is so many spreads either way: about 19 healthy readings in 20."""

_THINNING = 4  # from one level to the next
_MOST_A_LEVEL, _FEWEST_A_LEVEL = 128, 16
_MOST_VALUES = 2_000_000  # 24 MB
_VALUES_A_SECOND = 2000
_STEPS_BEFORE = 40


class Frame(NamedTuple):
    time: float
    names: tuple[str, ...]
    table: Singles
    """`[value, expected, spread][stream]`, NaN where it is not known."""


class Curve(NamedTuple):
    times: Floats
    value: Singles
    expected: Singles
    spread: Singles

    def at(self, places: Integers) -> "Curve":
        times, value, expected, spread = self
        return Curve(times[places], value[places], expected[places], spread[places])


class Curves:
    def __init__(self, period_s: float, frames: Iterable[Frame] = ()) -> None:
        """`frames` are from before, and stay until they are older than the span."""
        self.period_s = period_s
        self.rename: Mapping[str, str] = {}
        """From a stream's new name to its old one, whose curve it takes over."""
        levels = math.log(max(SPAN_S / period_s / _MOST_A_LEVEL, 1), _THINNING)
        self._levels: list[deque[Frame]] = [deque() for _ in range(math.ceil(levels) + 1)]
        self._inherited = deque(frames)
        self._names: tuple[str, ...] = ()
        self._latest, self._aside = np.empty(0), np.empty(0, np.bool_)
        self._taken = self._skip = 0

    def add(
        self, time: float, names: Sequence[str], values: Floats, engine: Engine, silent: Integers
    ) -> None:
        """Take a step that the engine has just taken."""
        size = min(len(names), values.size)
        if (named := tuple(names[:size])) != self._names:  # otherwise the frames share one tuple
            self._follow(named)
        fresh = values[:size] == values[:size]
        np.copyto(self._latest, values[:size], where=fresh)
        np.copyto(self._aside, np.isnan(engine.heard[:size]), where=fresh)
        self._skip -= 1
        if self._skip > 0 or not size:
            return
        self._skip = round(size / _VALUES_A_SECOND / self.period_s)
        absent = np.isin(np.arange(size), np.concatenate([silent, engine.off])) & ~fresh
        self._keep(Frame(time, self._names, self._table(engine, absent)))

    def keep_next(self) -> None:
        """Skip no step that has news of an incident, however many streams there are."""
        self._skip = 0

    def frames(self) -> tuple[Frame, ...]:
        """Return them in order of time."""
        return merged(self._inherited, *self._levels)

    def _follow(self, names: tuple[str, ...]) -> None:
        """Slots have changed hands, so each stream takes along what is known of it."""
        slot_of, present = {name: slot for slot, name in enumerate(self._names)}, set(names)
        before = [slot_of.get(name, -1) for name in names]
        self._latest = np.append(self._latest, np.nan)[before]
        self._aside = np.append(self._aside, False)[before]
        self._names, joined = names, present - slot_of.keys()
        heirs = {old: new for new, old in self.rename.items() if new in joined}
        if heirs := {old: new for old, new in heirs.items() if old not in present}:
            anew = cache(lambda names: tuple(heirs.get(name, name) for name in names))
            for level in (self._inherited, *self._levels):
                for place, frame in enumerate(tuple(level)):
                    level[place] = frame._replace(names=anew(frame.names))

    def _table(self, engine: Engine, absent: Flags) -> Singles:
        size = absent.size
        value, expected, spread, *_ = engine.model.compare(np.arange(size))
        # The model does not hear a stream that is shelved, and a total's curve is of its rate.
        aside = self._aside
        as_read = np.where(engine.model.totals[:size], np.nan, self._latest)
        value = np.where(aside | np.isnan(value), as_read, value)
        with np.errstate(over="ignore", invalid="ignore"):
            expected = np.where(aside, np.nan, engine.model.nearest(expected, value))
            table = np.array([value, expected, spread], np.float32)
        table[np.isinf(table) | absent | np.isnan(value)] = np.nan
        return table

    def _keep(self, frame: Frame) -> None:
        fitting = _MOST_VALUES // (len(self._levels) * len(frame.names))
        most = min(max(fitting, _FEWEST_A_LEVEL), _MOST_A_LEVEL)
        for level in (self._inherited, *self._levels):
            while level and level[-1].time >= frame.time:  # the clock has gone back
                level.pop()
        for rank, level in enumerate(self._levels):
            if self._taken % _THINNING**rank == 0:
                level.append(frame)
            while len(level) > most:
                level.popleft()
        self._taken += 1
        self._thin_inherited(frame.time, most)

    def _thin_inherited(self, time: float, most: int) -> None:
        """They have no level, so they are spaced by their age as the levels would space them."""
        if self._inherited and self._taken % most == 1:
            kept: deque[Frame] = deque()
            for one in self._inherited:
                age_s = time - one.time
                if age_s < SPAN_S and (not kept or one.time - kept[-1].time >= age_s / most):
                    kept.append(one)
            self._inherited = kept


def merged(*several: Iterable[Frame]) -> tuple[Frame, ...]:
    """Return frames in order of time. Of two at one time, the last counts."""
    by_time = {frame.time: frame for frames in several for frame in frames}
    return tuple(by_time[time] for time in sorted(by_time))


def thinned(frames: Sequence[Frame], most: int) -> tuple[Frame, ...]:
    """Return at most so many, spread evenly in time. The last one stays."""
    if len(frames) <= most:
        return tuple(frames)
    start, each_s = frames[0].time, (frames[-1].time - frames[0].time) / max(most - 1, 0.5)
    return tuple({(frame.time - start) // each_s: frame for frame in frames}.values())


def around(since: float, until: float, period_s: float) -> tuple[float, float]:
    """Return the times between which to show a change, so that what is normal shows too."""
    margin = max((until - since) / 2, _STEPS_BEFORE * period_s)
    return since - margin, until + margin / 2


def cut(
    frames: Iterable[Frame], names: Sequence[str], start: float, end: float
) -> tuple[Frame, ...]:
    """Return the frames between two times, with only these streams."""
    wanted, kept = tuple(names), []
    known: tuple[str, ...] | None = None
    slots = np.empty(0, np.intp)
    for frame in frames:
        if not start <= frame.time <= end:
            continue
        if frame.names is not known:
            known, by_name = frame.names, {name: slot for slot, name in enumerate(frame.names)}
            slots = np.array([by_name.get(name, -1) for name in wanted], np.intp)
        table = frame.table[:, slots]
        table[:, slots < 0] = np.nan
        kept.append(Frame(frame.time, wanted, table))
    return tuple(kept)


def curves_of(frames: Iterable[Frame], names: Sequence[str]) -> list[Curve]:
    chosen = cut(frames, names, -math.inf, math.inf)
    times = np.array([frame.time for frame in chosen])
    tables = np.array([frame.table for frame in chosen], np.float32)
    tables = tables.reshape(len(chosen), 3, len(names))
    return [Curve(times, *tables[:, :, place].T) for place in range(len(names))]
