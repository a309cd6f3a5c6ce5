"""One step through a learnt model: from readings to scores."""

import math
from typing import Any

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import kernel
from edged.model.baselines import QUICK, QUICK_READINGS, SCORES, SIZE, SLOW, Baselines
from edged.model.cleaning import Given, Kinds
from edged.model.clock import WEEK_S, SiteClock
from edged.model.forecasts import Forecasts, wrapped
from edged.model.parameters import (
    CONSTANT,
    FORECASTS,
    LAST,
    LEVEL,
    LINKED,
    LINKED_LEVEL,
    LINKED_NEXT,
    NEXT,
    NOW,
    OFF_PARTS,
    WEEK_PARTS,
    Parameters,
)
from edged.model.protocol import Comparison, Model
from edged.model.strays import Strays
from edged.state import Schema

# After the baselines' scores come three runs: of one value, of the value at which the stream rests,
# and of values outside all its past. They are NaN only where it gave no evidence at all.
RUN, REST, OUTSIDE = range(SCORES, SCORES + 3)
ROWS = SCORES + 3
STEADY_AFTER = 2000
"""Steps of history from which its range and its slow movements count as known."""

# The slow baseline remembers a week, or this share of the time for which the stream is known,
# since a lane's peaks can only be told from several of its swings.
_SLOW_SHARE = 1 / 8
# An unknown state or a lasting error code counts as so many repeats for each reading.
_STRANGE = 1000.0
# A sharp change is found within so many readings.
_SHARP_READINGS = 5
# In spreads of the next reading: no healthy stream moves so far at once.
_JUMP = 5.0
_HOUR_S = 3600
_NONE = np.empty(0, np.int64)


class LearntModel(Model):
    schema = Model.schema | Schema(
        time="_time",
        age="_age",
        forecasts="_forecasts",
        baselines="_baselines",
        pinned_at="_pinned_at",
        pinned_spread="_pinned_spread",
        errors="_errors",
        lately="_lately",
        strays="_strays",
    )

    def __init__(
        self,
        parameters: Parameters,
        given: Given,
        period_s: float,
        timezone: str,
        time: float,
        learns: bool,
    ) -> None:
        """`time` is that of the last step that the parameters were learnt from."""
        size = parameters.size
        super().__init__(size)
        self._period_s, self._time = period_s, time
        self._clock = SiteClock(timezone, period_s)
        self._age = parameters.span_s / period_s
        self._forecasts = Forecasts(parameters)
        drifts = parameters.wanders[LEVEL] & (self._age >= STEADY_AFTER)
        self._baselines = Baselines(parameters, drifts=bool(drifts.any()) and not learns)
        self.readings = self._forecasts.cleaner.readings
        self._errors = np.full((FORECASTS, size), np.nan)
        self._seconds, self._elapsed, self._gains = np.zeros(1), np.ones(1), np.zeros(size)
        self._pinned_at = np.zeros(size)
        # For each level forecast of a pinned stream: its spread before, and its last few errors.
        self._pinned_spread, self._lately = np.zeros((2, size)), np.zeros((2, size))
        self._strays = Strays(parameters, WEEK_S / period_s)
        self.spoiled = np.zeros((FORECASTS, size), np.bool_)
        """The forecasts that rest on a peer whose fault was found first."""
        self.given = given
        self._take(parameters)
        self._learn_other_kinds()

    @property
    def off(self) -> Integers:
        """The streams that usually send nothing at this time."""
        part = int(self._seconds[0] * (OFF_PARTS / WEEK_S))
        return np.flatnonzero(self.parameters.off[part]) if self._scheduled else _NONE

    def score(self, values: Floats, time: float, scores: Singles) -> tuple[int, int]:
        forecasts, cleaner = self._forecasts, self._forecasts.cleaner
        self._advance(time)
        present = forecasts.take(values[None], self._seconds, self._elapsed)
        fresh, week = forecasts.fresh[0], WEEK_S / self._period_s
        reading = values, fresh, cleaner.waited, cleaner.strange, forecasts.memory.repeats
        kept = self._age, self._gains, self._errors, self._lately, scores[RUN:]
        scored = _compare(*reading, forecasts.expected[0], self._traits, week, self.pinned, *kept)
        unrest = self._unrest[int(self._seconds[0] * (WEEK_PARTS / WEEK_S))]
        self._baselines.score(fresh, self._errors, unrest, self._gains, self.spoiled, scores)
        self._strays.follow(fresh, self._errors[LEVEL], self.pinned, scores[OUTSIDE])
        return present, scored

    def switch(self, parameters: Parameters, streams: Integers) -> Integers:
        """Go on with some streams' new parameters. Return those that are now of another kind."""
        was, before, spoiled = self.parameters, self._kinds, self.spoiled.copy()
        self._take(was.with_streams(parameters, streams))
        parameters, other = self.parameters, _differ(self._kinds, before)
        afresh = other | (was.span_s == 0) | np.isnan(was.own[:, CONSTANT])
        steps = parameters.span_s / self._period_s
        self._age[:] = np.maximum(self._age, steps)
        learnt = np.isin(np.arange(steps.size), streams) & (steps > 0)
        for kept in (self._strays.origin[None], self._lately):
            kept[afresh[: len(kept)] & learnt] = 0
            kept += parameters.shift[: len(kept)] * learnt
        self._baselines.switch(parameters, learnt, afresh, steps / parameters.interval / 2)
        self._baselines.fall_back(spoiled > self.spoiled)  # they have lost a faulty peer
        self._forecasts.memory.latest[other] = np.nan
        return np.flatnonzero(other)

    def unlink(self, streams: Integers) -> None:
        """Drop these streams' parameters, and every forecast that rests on them."""
        self._take(self.parameters.without(streams))

    def compare(self, streams: Integers) -> Comparison:
        forecasts, baselines = self._forecasts, self._baselines
        value = forecasts.memory.latest[streams]
        offs, spreads, followed = self._against_baselines(streams)
        # The sharper view counts, unless the fault shows better in the other.
        shown = np.abs(offs) / np.maximum(spreads, 1e-300)
        by_peers = (shown[1] + 1 > shown[0]) & ~self.spoiled[LINKED_LEVEL, streams]
        pace = np.where(self.totals[streams], _HOUR_S / self._period_s, 1.0)
        views = np.stack([offs, spreads, followed])
        off, spread, moved = pace * np.where(by_peers, views[:, 1], views[:, 0])
        moved = np.maximum(np.abs(moved) - spread, 0)  # a pinned level is not exact either
        off[~baselines.settled[streams]] = np.nan
        expected, turn = pace * value - off, self._kinds.modulus[streams]
        # An angle is expected on the dial on which it is read.
        zero = np.where(self.parameters.lowest[streams] < 0, -turn / 2, 0)
        expected = zero + turn / 2 + wrapped(expected - zero - turn / 2, turn)
        strange = (forecasts.cleaner.strange[streams] > 0) & ~self.totals[streams]
        value = np.where(strange, self.readings[streams], pace * value)
        return Comparison(value, expected, spread, moved, np.ones(streams.size))

    def nearest(self, expected: Floats, value: Floats) -> Floats:
        turn = self._kinds.modulus
        return np.where(turn > 0, value + wrapped(expected - value, turn), expected)

    def where_it_stands(self) -> Floats:
        """Return the `shift` with which another monitor would begin at these baselines."""
        return np.asarray(self._baselines.level[[SLOW, SLOW + 1, NEXT, LINKED_NEXT, SIZE]])

    def outside_for(self, streams: Integers) -> Floats:
        return np.asarray(self._strays.readings[streams])

    def repeats(self, streams: Integers) -> Floats:
        return np.asarray(self._forecasts.memory.repeats[streams])

    def strange_for(self, streams: Integers) -> Floats:
        """Return for how many readings each has given a lasting error code or an unknown state."""
        return np.asarray(self._forecasts.cleaner.strange[streams])

    def pin(self, streams: Integers, readings: Integers) -> None:
        """Each level is pinned at the baseline against which the fault shows better."""
        level, spread = self._baselines.level[:, streams], self._baselines.spread[:, streams]
        quick, slow = slice(QUICK, QUICK + 2), slice(SLOW, SLOW + 2)
        errors = self._last_errors(streams)
        sharp = (
            abs(errors - level[quick]) * spread[slow] > abs(errors - level[slow]) * spread[quick]
        )
        crept = self._strays.readings[streams] > _SHARP_READINGS
        origin = self._strays.origin
        origin[streams] = np.where(crept, origin[streams], level[QUICK + LEVEL])
        level[quick] = np.where(sharp, level[quick], level[slow])
        spread[quick] = np.where(sharp, spread[quick], spread[slow])
        # A smooth stream that has jumped is expected where it just was, unless peers know better.
        move = self._forecasts.memory.latest[streams] - self._forecasts.expected[0, NEXT, streams]
        move = wrapped(move, self._kinds.modulus[streams])
        jumped = (abs(move) > _JUMP * spread[NEXT]) & (2 * spread[NEXT] < spread[LEVEL])
        jumped &= np.isnan(errors[LINKED_LEVEL]) | (spread[NEXT] < spread[LINKED_LEVEL])
        level[LEVEL] = np.where(jumped, errors[LEVEL] - move, level[LEVEL])
        spread[LEVEL] = np.where(jumped, 2 * spread[NEXT], spread[LEVEL])
        level[LEVEL] = np.where(crept, origin[streams], level[LEVEL])
        self._baselines.pinned[:, streams] = level[:FORECASTS]
        self._pinned_spread[:, streams] = spread[quick]
        self._lately[:, streams] = np.where(np.isnan(errors), level[quick], errors)
        self._pinned_at[streams] = self._pinned_at.max() + 1
        super().pin(streams, readings)
        self._find_spoiled()

    def adopt(self, streams: Integers) -> None:
        self._baselines.pinned[:, streams] = np.nan
        self._strays.origin[streams] = self._lately[LEVEL, streams]

    def release(self, streams: Integers) -> None:
        super().release(streams)
        pinned, quick = self._baselines.pinned[:, streams], self._baselines.level[:FORECASTS]
        quick[:, streams] = np.where(np.isnan(pinned), quick[:, streams], pinned)
        self._pinned_at[streams], self._baselines.pinned[:, streams] = 0, np.nan
        spoiled = self.spoiled.copy()
        self._find_spoiled()
        self._baselines.fall_back(spoiled > self.spoiled, self._errors)

    def relearn(self, streams: Integers, quieter: Flags, stuck: Flags) -> None:
        # A stuck value says nothing of a new normal, and only this run of it is excused.
        stuck = stuck | (self.strange_for(streams) > 0)
        self._forecasts.memory.let_rest(streams[stuck])
        streams, parameters = streams[~stuck], self.parameters
        known = streams[self.pinned[streams]]
        _, spreads, moved = self._against_baselines(known)
        by_peers = ~np.isnan(self._last_errors(known)[1]) & (spreads[1] < spreads[0])
        # Links allow for a change that is known, so its peers need not wait for more of it.
        changes = np.zeros(parameters.size + 1)
        changes[known] = np.nan_to_num(np.where(by_peers, moved[1], moved[0]))
        factors = parameters.links[:, :, NOW] + parameters.links[:, :, LAST]
        own = parameters.own.copy()
        allowance = (factors * changes[parameters.peers]).sum(axis=1)
        own[LINKED, CONSTANT] -= allowance
        self._forecasts.expected[0, LINKED, :] -= allowance
        self._baselines.level[LINKED, :] += allowance
        self._errors[LINKED, :] += allowance
        # A forecast that a faulty peer spoils cannot be learnt from the next readings.
        self._baselines.level[SLOW + LINKED_LEVEL, known] = (self._lately[1] + allowance[0])[known]
        self.adopt(known)
        self._take(Parameters.read(parameters.write() | {"own": own}))
        others = streams[~self.pinned[streams]]
        unknown = np.isin(parameters.peers, others).any(axis=(0, 1))
        self._strays.origin[others] = np.nan
        self._baselines.relearn(np.union1d(streams, np.flatnonzero(unknown > self.pinned)))

    def lose_track(self, streams: Integers) -> None:
        repeats = self._forecasts.memory.repeats
        repeats[streams], self._strays.readings[streams] = np.minimum(repeats[streams], 0), 0

    def jumped(self, streams: Integers) -> Flags:
        spread = self._baselines.spread[:, streams]
        return np.asarray(2 * spread[NEXT] < spread[SLOW + LEVEL])

    def are_linked(self, stream: int, others: Integers) -> bool:
        peers = self.parameters.peers[0]
        return bool(np.isin(peers[:, stream], others).any() or (peers[:, others] == stream).any())

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"parameters": self.parameters.write()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        parameters = Parameters.read(snapshot["parameters"])
        parameters.check(self.pinned.size)
        self._seconds[0] = self._clock.seconds_since_monday(self._time)
        self._take(parameters)
        self._learn_other_kinds()

    def _learn_other_kinds(self) -> None:
        """The user's word on a stream's kind may have come after it was learnt."""
        other = _differ(self._kinds, self.parameters.kinds) & (self.parameters.span_s > 0)
        if (streams := np.flatnonzero(other)).size:
            self.unlink(streams)
            self._baselines.begin(streams)
            self._forecasts.memory.latest[streams] = np.nan

    def _take(self, parameters: Parameters) -> None:
        self.parameters, self._kinds = parameters, parameters.kinds.under(self.given)
        self._forecasts.switch(parameters, self._kinds)
        self._baselines.take(parameters)
        self._strays.take(parameters)
        self.totals[:] = self._kinds.total
        rates = np.where(self.totals, parameters.interval, 0)
        self._traits = np.stack([self._kinds.modulus, rates, parameters.rest])
        self._unrest = parameters.unrest.astype(np.float32)
        self._scheduled = bool(parameters.off.any())
        self._find_spoiled()

    def _find_spoiled(self) -> None:
        when = np.append(np.where(self.pinned, self._pinned_at, np.inf), np.inf)
        self.spoiled[LINKED, :] = when[self.parameters.peers].min(axis=1) < when[:-1]

    def _last_errors(self, streams: Integers) -> Floats:
        """Return the errors of the two level forecasts, also in a step with no reading."""
        expected = self._forecasts.expected[0][: LINKED_LEVEL + 1, streams]
        errors = self._forecasts.memory.latest[streams] - expected
        return wrapped(errors, self._kinds.modulus[streams])

    def _against_baselines(self, streams: Integers) -> tuple[Floats, Floats, Floats]:
        """Return by level forecast how far off each is, how far is usual, and what was followed."""
        baselines, pinned = self._baselines, self.pinned[streams]
        level = np.where(pinned, baselines.pinned[:2, streams], baselines.level[SLOW:SIZE, streams])
        spread = np.where(pinned, self._pinned_spread[:, streams], baselines.spread[SLOW:, streams])
        return self._last_errors(streams) - level, spread, self._lately[:, streams] - level

    def _advance(self, time: float) -> None:
        self._seconds[0] = self._clock.seconds_since_monday(time)
        steps = round((time - self._time) / self._period_s)
        self._time, self._elapsed[0] = time, max(abs(steps), 1)
        if not 0 <= steps <= QUICK_READINGS:
            slow = np.minimum(self._age * _SLOW_SHARE, WEEK_S / self._period_s) < 2 * abs(steps)
            self._baselines.catch_up(~self.pinned, slow=False)
            slow &= self.parameters.wanders[:2].any(axis=0)
            self._baselines.catch_up(slow & ~self.pinned, slow=True)


def _differ(one: Kinds, other: Kinds) -> Flags:
    return np.asarray((one.total != other.total) | (one.modulus != other.modulus))


@kernel
def _compare(
    values: Floats,
    fresh: Floats,
    waited: Floats,
    strange: Floats,
    repeats: Floats,
    expected: Floats,
    traits: Floats,
    week: float,
    pinned: Flags,
    age: Floats,
    gains: Floats,
    errors: Floats,
    lately: Floats,
    runs: Singles,
) -> int:
    """Fill the errors, the slow baseline's gains and the runs. Count the streams with evidence."""
    modulus, rate_steps, rest = traits[0], traits[1], traits[2]
    for forecast in range(FORECASTS):
        for i in range(fresh.size):
            errors[forecast, i] = fresh[i] - expected[forecast, i]
    count = 0
    for i in range(fresh.size):
        odd = strange[i] > 0 and repeats[i] >= 0 and abs(values[i]) < math.inf
        if not (odd or fresh[i] == fresh[i]):
            runs[0, i] = runs[1, i] = math.nan
            continue
        count += 1
        for forecast in range(FORECASTS if modulus[i] > 0 else 0):
            errors[forecast, i] -= modulus[i] * np.rint(errors[forecast, i] / modulus[i])
        # A rate over a shorter time than usual scatters more.
        for forecast in range(FORECASTS if waited[i] < rate_steps[i] else 0):
            errors[forecast, i] *= math.sqrt(waited[i] / rate_steps[i])
        age[i] += waited[i]
        gains[i] = min(waited[i] / min(age[i] * _SLOW_SHARE, week), 1 / 8)
        for forecast in range(2 if pinned[i] else 0):
            off = errors[forecast, i] - lately[forecast, i]
            lately[forecast, i] += off / _SHARP_READINGS if off == off else 0.0
        resting = fresh[i] == rest[i]
        runs[0, i] = _STRANGE * strange[i] if odd else 1.0 if resting else repeats[i] + 1
        runs[1, i] = repeats[i] + 1 if resting else 1.0
    return count
