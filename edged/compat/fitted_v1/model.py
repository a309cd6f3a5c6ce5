"""One step through a bundle of version 1: from values to the scores of each forecast lane."""

import math
from typing import Any

import numpy as np

from edged.compat.fitted_v1.baselines import LEAST_SPREAD, Baselines
from edged.compat.fitted_v1.cleaning import Cleaner
from edged.compat.fitted_v1.conditioning import Conditioning
from edged.compat.fitted_v1.creep import Creep
from edged.compat.fitted_v1.forecast import FEATURES, Memory
from edged.compat.fitted_v1.lanes import FORECASTS, LEVEL, OWN, PEERS
from edged.compat.fitted_v1.links import Links
from edged.compat.fitted_v1.sharpness import Sharpness
from edged.compat.fitted_v1.tables import look_up
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.model.clock import DAY_S, WEEK_S, SiteClock
from edged.model.protocol import Comparison, Model
from edged.model.relearning import Relearning
from edged.state import Schema

# In its own scatter, the range of a stream whose history is too short to show one.
_ASSUMED_RANGE = 8.0
# After a hole of so many steps, a level that follows within half as many readings is stale.
_LONG_HOLE = 100
# Such a stream's lanes are fitted to look for shifts of 3 in its scores, and this much is none.
_RESTLESS_LEEWAY = 1.25
# A link that has been relearnt as this much looser than it was no longer holds.
_BROKEN_LINK = 1.5
_HOUR_S = 3600


class FittedModel(Model):
    schema = Model.schema | Schema(
        time="_time",
        cleaner="_cleaner",
        cycles="_cycles",
        memory="_memory",
        residuals="_residuals",
        sharpness="_sharpness",
        baselines="_baselines",
        stale="_stale",
        outside="_outside",
        loose="_loose",
        creep="creep",
        relearning="_relearning",
    )

    def __init__(self, model: Conditioning, period_s: float) -> None:
        size = self._size = model.farthest.size
        super().__init__(size)
        self._model, self._period_s = model, period_s
        self._cleaner = Cleaner(model.cleaning)
        self.readings, self.repeats = self._cleaner.readings, self._cleaner.repeats
        self.totals = model.cleaning.total > 0
        self._memory = Memory(model.cleaning.usable_steps)
        baselines = self._baselines = Baselines(model.drift)
        self._relearning = Relearning(baselines.level, baselines.spread)
        self.links, self.creep = Links(model.terms, size), Creep(model, period_s)
        self._sharpness = Sharpness(model.terms, size, period_s)
        self.spoiled = np.zeros(size, np.bool_)
        """The streams that have a pinned peer."""

        self._factors = model.terms.factors[:size].astype(np.float64)  # of the LEVEL lanes
        known = np.isfinite(model.farthest)
        self._range = np.where(known, model.farthest, _ASSUMED_RANGE * self._factors)
        self._quick = model.drift.level_gain[:size] > 2 / _LONG_HOLE
        self._stale = np.zeros(size, np.bool_)
        self._outside = np.zeros(FORECASTS * size, np.bool_)
        self._loose = np.zeros(size, np.bool_)
        self._broken = self._spoiled_lanes = np.empty(0, np.int64)
        self._any_stale = self._any_pinned = False

        cyclic = len(model.day.values) or len(model.week.values)
        self._clock = SiteClock(model.timezone, period_s) if cyclic else None
        self._tables = model.tables.astype(np.float32)
        self._time = float(model.end_time)
        self._elapsed, self._seconds = np.ones(1), np.zeros(1)
        self._fresh, self._cycles = np.zeros((1, size)), np.zeros((1, size))
        self._features = np.zeros((1, FEATURES, size))
        self._residuals = np.zeros((1, FORECASTS * size))
        self._levels = self._residuals[0, :size]
        self._places = np.zeros((1, FORECASTS * size), np.float32)
        self._flat = self._features.reshape(-1), self._residuals[0]
        self._bits = self._places.view(np.int32)

    def score(self, values: Floats, time: float, scores: Singles) -> tuple[int, int]:
        model, baselines = self._model, self._baselines
        self._advance(time)
        present = self._cleaner.take(values[None], self._elapsed, self._fresh)
        self._memory.remember(self._fresh, self._cycles, self._elapsed, self._features)
        model.terms.sum(*self._flat)
        if self._any_stale:
            self._catch_up()
        if self._any_pinned:
            _mark_outside(
                self._levels,
                self.pinned,
                baselines.pinned_level,
                self.creep.paced,
                self._range,
                self._outside,
            )
        baselines.locate(self._residuals, self._outside, self._places)
        look_up(self._tables, self._bits, scores.reshape(1, -1))
        if self.creep.watching:
            self.creep.follow(self._levels, self.pinned)
        if self._spoiled_lanes.size:
            self._relearning.note(self._residuals[0], self._spoiled_lanes)
        if self._relearning.active:
            self._learn_anew(scores)
        if self._broken.size:
            scores[PEERS, self._broken] = np.nan
        return present, _count(self._levels)

    def compare(self, streams: Integers) -> Comparison:
        cleaning, baselines = self._model.cleaning, self._baselines
        by_level, by_peers = self._against_level(streams), self._against_peers(streams)
        # The sharper view counts, unless the fault shows better in the other.
        sharper = np.abs(by_peers[0]) / by_peers[1] + 1 > np.abs(by_level[0]) / by_level[1]
        total, own = self.totals[streams], OWN * self._size + streams
        pace = np.where(total, _HOUR_S / self._period_s, 1.0)
        scale = pace * cleaning.scale[streams]
        off, spread, followed = scale * np.where(sharper, by_peers, by_level)
        fresh = self._cycles[0, streams] + self._memory.latest[streams]
        value = pace * cleaning.centre[streams] + scale * fresh
        widened = baselines.spread[own] / baselines.pinned_spread[own]
        shown = np.where(total, value, self.readings[streams])
        return Comparison(shown, value - off, spread, followed, widened)

    def stuck_for(self, streams: Integers) -> Floats:
        repeats = self.repeats[streams]
        return np.where(2 * repeats > self._model.lanes.longest_run[streams], repeats, 0.0)

    def jumped(self, streams: Integers) -> Flags:
        return np.asarray(self._sharpness.remembered(streams, self._time)[1] > 0)

    def leeway(self, streams: Integers) -> Floats:
        return np.asarray(self._quick[streams] * _RESTLESS_LEEWAY)

    def unlike_history(self, streams: Integers) -> Flags:
        return np.asarray(self._outside[streams] | (self.stuck_for(streams) > 0))

    def pin(self, streams: Integers, readings: Integers) -> None:
        super().pin(streams, readings)
        self._pin_lanes()
        baselines = self._baselines
        crept = streams[self.creep.evidence[streams] > 0]
        baselines.level[crept] = baselines.pinned_level[crept] = 0
        before = self._memory.before_last[streams] * self._factors[streams]
        lead = before - baselines.pinned_level[streams]
        moved = self._memory.latest[streams] * self._factors[streams] - before
        self._sharpness.note(streams, lead, moved, self._time)

    def release(self, streams: Integers) -> None:
        super().release(streams)
        self._outside.reshape(FORECASTS, -1)[:, streams] = False
        self._sharpness.forget(streams)
        self._pin_lanes()

    def adopt(self, streams: Integers) -> None:
        self.creep.allow(streams, self._memory.latest[streams] * self._factors[streams])
        # The restless lanes of their peers have followed by themselves.
        lanes = self._linked_lanes(streams)
        self._relearning.start_from_noted(lanes[~self._baselines.restless[lanes]], 1.0)

    def relearn(self, streams: Integers, quieter: Flags, stuck: Flags) -> None:
        # A stuck value says nothing of a new normal, and only this run of it is excused.
        self._cleaner.let_rest(streams[stuck])
        streams, quieter, relearning = streams[~stuck], quieter[~stuck], self._relearning
        pinned = self.pinned[streams]
        # A few related readings understate the spread, so as a rule it stays at least history's.
        # The peers have seen the change already, so they need not wait for more of it.
        relearning.start_from_noted(self._linked_lanes(streams[pinned]), 1.0)
        # A link to a stream that is still in its fault would learn that.
        faulty = self._linked_lanes(np.setdiff1d(np.flatnonzero(self.pinned), streams))
        relearning.start(np.setdiff1d(self._linked_lanes(streams[~pinned]), faulty), 1.0)
        for lane in range(FORECASTS):
            lanes = lane * self._size + streams
            free = pinned | ~np.isin(lanes, faulty)
            least = np.where(quieter & (lane != LEVEL), LEAST_SPREAD, 1.0)
            relearning.start(lanes[free], least[free])

    def lose_track(self, streams: Integers) -> None:
        self.repeats[streams] = 0
        self.creep.allow(streams, 0.0)

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._any_stale = bool(self._stale.any())
        self._find_spoiled()
        self._find_broken()

    def _against_level(self, streams: Integers) -> Floats:
        """Return how far each stream is off, how far is usual, and how much has been followed."""
        level, spread, followed = self._baseline(streams, self.pinned[streams])
        # A level that has followed its stream out of the history's range is no baseline.
        level[(self.creep.evidence[streams] > 0) & ~self.pinned[streams]] = 0
        # For a while after a jump, a smooth stream is expected near where it was. Its forecast
        # has followed the jump.
        lead, share = self._sharpness.remembered(streams, self._time)
        factors = self._factors[streams]
        off = self._memory.latest[streams] * factors - level - share * lead
        spread *= np.minimum(2 * np.sqrt(1 - share**2), 1)
        return np.asarray(np.stack([off, spread, followed + share * off]) / factors)

    def _against_peers(self, streams: Integers) -> Floats:
        lanes = PEERS * self._size + streams
        level, spread, followed = self._baseline(lanes, self.pinned[streams])
        off = np.where(self.spoiled[streams], np.nan, self._residuals[0, lanes] - level)
        return np.asarray(np.stack([off, spread, followed]) / self._sharpness.link_factors[streams])

    def _baseline(self, lanes: Integers, pinned: Flags) -> tuple[Floats, Floats, Floats]:
        """Return the level and spread from before any fault, and how far the level has followed."""
        baselines = self._baselines
        level = np.where(pinned, baselines.pinned_level[lanes], baselines.level[lanes])
        spread = np.where(pinned, baselines.pinned_spread[lanes], baselines.spread[lanes])
        level[self._relearning.settling[lanes]] = np.nan
        return level, spread, baselines.level[lanes] - level

    def _linked_lanes(self, streams: Integers) -> Integers:
        chosen = np.zeros(self._size, np.bool_)
        chosen[streams] = True
        return PEERS * self._size + np.flatnonzero(self.links.count(chosen))

    def _pin_lanes(self) -> None:
        linked = self.links.count(self.pinned) > 0
        self._baselines.pin(np.concatenate([self.pinned, self.pinned, linked]))
        self._find_spoiled()
        self._relearning.keep_noted(self._spoiled_lanes)

    def _find_spoiled(self) -> None:
        self.spoiled = self.links.count(self.pinned) > self.pinned
        self._spoiled_lanes = PEERS * self._size + np.flatnonzero(self.spoiled)
        self._any_pinned = bool(self.pinned.any())

    def _learn_anew(self, scores: Singles) -> None:
        """A lane that is settling gives no evidence, but its stream still counts as heard."""
        relearning, baselines = self._relearning, self._baselines
        settling = relearning.settling.reshape(FORECASTS, -1)
        scores[LEVEL, settling[LEVEL]] *= 0
        scores[OWN:][settling[OWN:]] = np.nan
        self.creep.allow(np.flatnonzero(settling[LEVEL]), 0.0)
        settled = relearning.learn(self._residuals[0], baselines.pinned)
        baselines.settle(settled)
        relearning.stop(settled[baselines.restless[settled]])
        levels = settled[settled < self._size]
        self.creep.allow(levels, baselines.level[levels])
        # Only as it settles can a link be found loose. What loosens it later is a new fault.
        self._loose[settled[settled >= PEERS * self._size] % self._size] = True
        self._find_broken()

    def _find_broken(self) -> None:
        lanes = slice(PEERS * self._size, None)
        self._loose &= self._baselines.spread[lanes] > _BROKEN_LINK
        self._broken = np.flatnonzero(self._loose > self._baselines.restless[lanes])

    def _catch_up(self) -> None:
        """Start each stale level from its stream's reading, within the history's range."""
        heard = np.flatnonzero(self._stale & ~np.isnan(self._levels))
        free = heard[~self.pinned[heard]]
        self._baselines.level[free] = self._levels[free].clip(-self._range[free], self._range[free])
        self._stale[heard] = False
        self._any_stale = bool(self._stale.any())

    def _advance(self, time: float) -> None:
        if self._clock is not None:
            self._seconds[0] = self._clock.seconds_since_monday(time)
            self._cycles.fill(0)
            self._model.day.add(self._seconds, DAY_S, self._cycles)
            self._model.week.add(self._seconds, WEEK_S, self._cycles)
        elapsed = self._elapsed[0] = max(abs(round((time - self._time) / self._period_s)), 1)
        if elapsed > _LONG_HOLE:
            self._stale[:], self._any_stale = self._quick, True
        self._time = time


@kernel
def _count(residuals: Floats) -> int:
    count = 0
    for i in range(residuals.size):
        count += 1 if residuals[i] == residuals[i] else 0
    return count


@kernel
def _mark_outside(
    residuals: Floats, pinned: Flags, levels: Floats, paced: Floats, ranges: Floats, outside: Flags
) -> None:
    """Mark the lanes of the pinned streams that are beyond what their history has shown.

    A season may have taken a stream out of that range. So it may also move as far from where it
    was before its fault, and from where an ordinary drift could have brought it.
    """
    size = pinned.size
    for i in range(size):
        r, far = residuals[i], ranges[i]
        if pinned[i] and not math.isnan(r):
            low, high = min(0.0, levels[i], paced[i]) - far, max(0.0, levels[i], paced[i]) + far
            for lane in range(FORECASTS):
                outside[lane * size + i] = not low - 1 <= r <= high + 1
