"""What kind of sensor each stream is, by how it has behaved. Names are never looked at."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edged.kernels.arrays import Flags, Floats, Integers
from edged.learn.past import Past
from edged.model.cleaning import LARGEST, MOST_CODES, MOST_STATES, PASSING, WILD, Given, Kinds
from edged.model.clock import DAY_S

# Fewer changes than this may all go one way, or among a few values, by chance.
_ENOUGH_CHANGES = 20
# This share of a stream's moves may be flukes, which must decide nothing.
_FLUKES = 0.02
# A value that is held for more readings than this is a condition, such as off, and no hiccup.
_LONGEST_PASSING = 10
# Two spikes of one height may be chance.
_RECURRING = 3
# A value that is no customary code, and has more than this share of the readings, is real.
_RARE = 0.05
# No barometer reads this much, and hardly a level changes this often without once turning back.
_MANY = 1100
# The weather can go one way for more than a day.
_LONGEST_RISE_S = 2 * DAY_S
# What happens this often is a habit of the stream. It is also the quartile that says what is usual.
_COMMON = 0.25
# From one reading to the next an angle mostly turns by less: a point of a compass of eight.
_SHORT_TURN = 1 / 8

_ROUNDING = 0.1 / math.tau  # of a turn, as when radians have one decimal
_CIRCLES = ((0.0, 360.0), (-180.0, 360.0), (0.0, math.tau), (-math.pi, math.tau))
"""The lowest reading and the modulus."""
_FULL_SCALES = (1, 100)
"""Real spikes of a share come to the very same value too."""
_CUSTOMARY_CODES = sorted(
    {0, 85, -127, -128, 255, 32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1}
    | {sign * nines for sign in (1, -1) for nines in (99, 99.9, 999, 999.9, 9999, 99999)}
    | {word / scale for word in (32767, -32768, 65535) for scale in (10, 100)}
)


def learn_kinds(past: Past, given: Given) -> Kinds:
    """Return the kinds, with the user's word already in them."""
    kinds = Kinds.unknown(past.values.shape[1])
    steps, bursts = np.cumsum(past.elapsed), np.cumsum(~past.follows, dtype=np.int64)
    for slot, column in enumerate(past.values.T):
        column = np.ascontiguousarray(column, np.float64)
        stream = _Stream(column, steps, bursts).only(np.abs(column) < LARGEST)
        _learn_stream(stream, past.period_s, *given.said_of(slot), kinds, slot)
    return kinds.under(given)


@dataclass(frozen=True, eq=False)
class _Stream:
    readings: Floats
    steps: Floats
    bursts: Integers

    def only(self, kept: Flags) -> "_Stream":
        if kept.all():
            return self
        return _Stream(self.readings[kept], self.steps[kept], self.bursts[kept])

    def without(self, codes: list[float]) -> "_Stream":
        return self.only(~np.isin(self.readings, codes)) if codes else self

    @cached_property
    def moves(self) -> Floats:
        return np.diff(self.readings)

    @cached_property
    def joined(self) -> Flags:
        """The moves in which no reading was left out."""
        return np.asarray(self.bursts[1:] == self.bursts[:-1])

    @cached_property
    def near(self) -> Flags:
        """The joined moves, or all for a stream too slow to speak twice in a burst."""
        return self.joined if self.joined.any() else ~self.joined

    @cached_property
    def starts(self) -> Integers:
        """Where each run of one value begins."""
        return np.flatnonzero(np.append(self.readings.size > 0, self.moves != 0))

    @cached_property
    def lengths(self) -> Integers:
        return np.diff(self.starts, append=self.readings.size)

    @cached_property
    def changes(self) -> Floats:
        """The sizes of the moves, sorted. A slow stream may have none but between bursts."""
        moved = self.moves != 0
        near = moved & self.joined
        return np.sort(np.abs(self.moves[near if near.any() else moved]))

    @cached_property
    def distinct(self) -> Floats:
        ordered = np.sort(self.readings[self.starts])
        return np.asarray(ordered[np.diff(ordered, prepend=-np.inf) > 0])


def _learn_stream(
    stream: _Stream,
    period_s: float,
    kind: str | None,
    invalid: tuple[float, ...],
    kinds: Kinds,
    slot: int,
) -> None:
    said = _as_they_come(invalid)
    valid = stream.without(said)
    codes = _error_codes(valid)
    lowest, modulus = _circle(valid, list(codes)) if kind in (None, "angle") else (0.0, 0.0)
    # The far side of north only looks far.
    codes = {code: leap for code, leap in codes.items() if not 0 <= code - lowest < modulus}
    kinds.set_codes(slot, codes)
    kinds.passing[slot] = PASSING + _longest_passing(stream, [*said, *codes])

    valid = valid.without(list(codes))
    if valid.distinct.size <= MOST_STATES:  # for any stream, as the user may call it a state later
        kinds.states[: valid.distinct.size, slot] = valid.distinct
    if not valid.changes.size:
        return
    kinds.resolution[slot] = _share(valid.changes, _FLUKES)
    if kind == "total" or (kind is None and not modulus and _is_total(valid, period_s)):
        kinds.total[slot] = True
        kinds.fastest[slot], kinds.resolution[slot] = _pace(valid)
    elif kind == "angle" or modulus:
        kinds.modulus[slot] = modulus or (math.tau if _may_be_radians(valid) else 360)
    else:
        kinds.closed[slot] = _is_state(valid)
        # A switch has an order: its mean is the share of time that it is on.
        kinds.state[slot] = kinds.closed[slot] and valid.distinct.tolist() != [0, 1]


def _share(ordered: Floats, share: float) -> float:
    """Return a quantile of sorted values."""
    return float(ordered[int(share * ordered.size)])


def _as_they_come(invalid: tuple[float, ...]) -> list[float]:
    """Return the user's codes, and what single precision makes of them."""
    with np.errstate(over="ignore"):
        return [*invalid, *np.array(invalid, np.float32).tolist()]


def _error_codes(stream: _Stream) -> dict[float, float]:
    """Return each code, commonest first, with half of the usual leap to it.

    A code is a spike that comes to the very same value each time. A real spike does not.
    """
    if stream.starts.size < 3:
        return {}
    starts, ends = stream.starts[1:-1], stream.starts[2:]
    into, out = stream.moves[starts - 1], stream.moves[ends - 1]
    far = WILD * _share(stream.changes, _COMMON)
    leapt = np.flatnonzero((np.abs(into) > far) & (np.abs(out) > far))
    if not leapt.size:
        return {}
    starts, ends, into, out = starts[leapt], ends[leapt], into[leapt], out[leapt]
    opens, closes = stream.joined[starts - 1], stream.joined[ends - 1]
    # A run that fills a burst may be of any length.
    unbounded = ~(opens | closes) | (stream.bursts[starts] != stream.bursts[ends - 1])
    lasting = unbounded | (ends - starts > _LONGEST_PASSING)
    spike = opens & closes & ~lasting & (into * out < 0)

    heights, visited = stream.readings[starts], stream.readings[stream.starts]
    values, counts = np.unique(heights[spike], return_counts=True)
    customary = np.isin(values, _CUSTOMARY_CODES)
    order = np.argsort(-counts, kind="stable")
    suspect = (customary | (counts >= _RECURRING)) & ~np.isin(values, _FULL_SCALES)
    likely = order[suspect[order]][:MOST_CODES]
    if not likely.size:
        return {}
    real = visited[~np.isin(visited, _CUSTOMARY_CODES)]
    codes = {}
    for k in likely:
        value, count, here = float(values[k]), counts[k], heights == values[k]
        leap = float(np.median(np.abs(into[here & spike]))) / 2
        # Once may have been a fault.
        if np.count_nonzero(here & lasting) > max(1, count / WILD):
            continue
        visits = visited == value
        near = np.count_nonzero((np.abs(real - value) < leap / 2) & (real != value))
        apart = near <= count / WILD and _least_side(real, value) <= _FLUKES * real.size
        if customary[k] and value != 0:
            # A boiler may really be at 85 now and then.
            is_code = apart or count >= max(_RECURRING, _COMMON * np.count_nonzero(visits))
        else:
            # A pump that often stops for a moment is working.
            is_code = apart and stream.lengths[visits].sum() < _RARE * stream.readings.size
        if is_code:
            codes[value] = leap
    return codes


def _least_side(values: Floats, middle: float) -> int:
    return int(min(np.count_nonzero(values < middle), np.count_nonzero(values > middle)))


def _longest_passing(stream: _Stream, codes: list[float]) -> int:
    if not codes:
        return 0
    edges = np.flatnonzero(np.diff(np.isin(stream.readings, codes), prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    return int(lengths[lengths <= _LONGEST_PASSING].max(initial=0))


def _circle(stream: _Stream, codes: list[float]) -> tuple[float, float]:
    """Return the lowest reading and the modulus of an angle, or zeros."""
    ordinary = stream.without(codes).readings
    for lowest, modulus in _CIRCLES:
        middle, radius = lowest + modulus / 2, modulus * (0.5 + _ROUNDING)
        # A stray reading does not make it a level.
        if np.count_nonzero(np.abs(ordinary - middle) > radius) > _FLUKES * ordinary.size:
            continue
        inside = stream.only(np.abs(stream.readings - middle) <= radius)
        if inside.changes.size and _wraps(inside, lowest, modulus):
            return lowest, modulus
    return 0.0, 0.0


def _wraps(stream: _Stream, lowest: float, modulus: float) -> bool:
    """An angle goes through the ends of its range as through any other place. A level turns."""
    if np.ptp(stream.distinct) < (1 - _SHORT_TURN) * modulus:
        return False
    moved = (stream.moves != 0) & stream.near
    places, moves = (stream.readings[:-1][moved] - lowest) / modulus, stream.moves[moved] / modulus
    turns = np.abs(moves - np.rint(moves))
    short, across = turns <= _SHORT_TURN, np.abs(moves) > 0.5
    through = short & across
    if not through.any() or across.all() or short.mean() < 0.5:
        return False
    ordinary = np.median(turns[through]) <= _share(np.sort(turns[~across]), 1 - _FLUKES) + _ROUNDING
    # Of the turns that are long enough to get to the end, half should go that way.
    reaching = np.count_nonzero(short & (turns >= np.minimum(places, 1 - places)))
    # A machine that is either off or near 360 has one value on the low side.
    sides = np.histogram((stream.distinct - lowest) / modulus, (-1, 0.25, 0.75, 2))[0][[0, -1]]
    return bool(ordinary and np.count_nonzero(through) >= _COMMON * reaching and sides.min() > 1)


def _may_be_radians(stream: _Stream) -> bool:
    return bool(np.abs(stream.distinct).max() < math.ceil(math.tau) and (stream.distinct % 1).any())


def _way(stream: _Stream) -> float:
    """Return the share of moves that go up, less the share that go down."""
    return float(np.sign(stream.moves).sum() / max(1, stream.starts.size - 1))


def _without_glitches(stream: _Stream) -> _Stream:
    """A running median leaves a rising series as it is, steps and all."""
    if abs(_way(stream)) == 1:
        return stream
    around = sliding_window_view(np.pad(stream.readings, PASSING, "edge"), 2 * PASSING + 1)
    off = np.abs(stream.readings - np.sort(around)[:, PASSING])
    # Beside a reset the median is off too, but only as far as the total goes in a few readings.
    return stream.only(off <= WILD * _share(stream.changes, 0.5))


def _is_total(stream: _Stream, period_s: float) -> bool:
    """A total does not go over the same ground twice, unless it starts again from nothing."""
    if stream.starts.size <= _ENOUGH_CHANGES or abs(_way(stream)) < 0.5:
        return False
    stream = _without_glitches(stream)
    way = math.copysign(1, _way(stream))
    moves, waits = way * stream.moves, np.diff(stream.steps)
    forward, back = moves > 0, np.flatnonzero(moves < 0)
    if np.count_nonzero(forward) < _ENOUGH_CHANGES:
        return False
    fastest = _share(np.sort(moves[forward] / waits[forward]), 1 - _FLUKES)
    gained = np.minimum(moves, fastest * waits)[forward].sum()

    heights, landings = stream.readings[back], stream.readings[back + 1]
    reach = 2 * fastest * waits[back]
    # A signed word wraps to its own negative.
    again = (np.abs(landings) <= reach) | (np.abs(landings + heights) <= reach)
    again &= (way > 0) & (stream.distinct[0] <= stream.distinct[-1] / WILD)
    steady = stream.near & (moves >= 0)
    a_day = moves[steady].sum() / max(1, waits[steady].sum()) * DAY_S / period_s
    if _are_teeth(heights[again & stream.near[back]], a_day):
        return False
    # A fall to far below all the ground that it has covered is another meter, or a wrap.
    lost = -moves[back][~again]
    if lost[lost < 2 * gained].sum() > _FLUKES * gained:
        return False
    lasted = (stream.steps[-1] - stream.steps[0]) * period_s >= _LONGEST_RISE_S
    return bool(lasted or max(np.count_nonzero(forward), np.abs(stream.distinct).max()) >= _MANY)


def _are_teeth(heights: Floats, a_day: float) -> bool:
    """Tell a vessel that is emptied when full from a day's total, and from a word that wraps."""
    if heights.size < 2:
        return False
    low, high = np.quantile(heights, (_COMMON, 1 - _COMMON))
    return bool(high - low < high / WILD and high < min(_MANY, (1 - _COMMON) * a_day))


def _pace(stream: _Stream) -> tuple[float, float]:
    """Return a total's highest usual rate, and the least usual change of its rate."""
    stream = _without_glitches(stream)
    way = math.copysign(1, _way(stream))
    rates = way * stream.moves / np.diff(stream.steps)
    if (rates[stream.joined] > 0).any():
        rates = rates[stream.joined]
    rates = rates[rates >= 0]
    if not rates.any():
        return 0.0, 0.0
    changes = np.abs(np.diff(rates))
    changes = np.sort(changes[changes > WILD * np.spacing(np.abs(stream.distinct).max())])
    fastest = _share(np.sort(rates[rates > 0]), 1 - _FLUKES)
    return way * fastest, _share(changes, _FLUKES) if changes.size else 0.0


def _is_state(stream: _Stream) -> bool:
    """States are a few whole numbers that are each held for a while, and follow in any order."""
    codes, runs = stream.distinct, stream.starts.size
    if codes.size > MOST_STATES / 2 or stream.changes.size < _ENOUGH_CHANGES or (codes % 1).any():
        return False
    # Codes count from about nothing. Set points lie close together, far from it.
    if codes[-1] - codes[0] < np.abs(codes).max() / 2:
        return False
    # As many spells will bring a new value as have had a value of their own.
    spells = np.unique(stream.readings[stream.starts], return_counts=True)[1]
    if np.count_nonzero(spells == 1) > _FLUKES * runs or (stream.lengths == 1).mean() > _COMMON:
        return False
    # A count or a rounded level moves to its neighbours. One round of n states skips once in n.
    skips = np.mean(stream.changes > np.diff(codes).min())
    return bool(codes.size == 2 or skips >= min(_COMMON, 0.5 / codes.size))
