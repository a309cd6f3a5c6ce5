"""From readings to fresh values: totals become rates, and error codes and glitches become gaps.

One rule serves all that befalls a total. A reading that goes backwards or leaps is doubted, and the
next one decides. If that goes on from the last good reading, the doubted one was a glitch. If it
goes on from the doubted one, the total was reset, has wrapped, or really runs that fast.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers
from edged.kernels.jit import inlined, kernel
from edged.state import Saved, Schema

Kind = Literal["level", "total", "angle", "state"]
KINDS: tuple[Kind, ...] = get_args(Kind)
MOST_CODES, MOST_STATES = 16, 32
LARGEST = 1e100
"""A reading of this size is a gap, so that no square overflows."""

WILD = 10.0
"""So many times the usual is no longer more of the same: loads and paces vary by less."""
PASSING = 3
"""A bad contact or a boot may spoil so many readings in a row, beyond what the past has shown."""

_SINGLE_PRECISION = 1e-7  # a code such as -999.9 may have been through a float32


@dataclass(frozen=True, eq=False)
class Given:
    """What the user has said of the first slots. Of any further ones, nothing is said."""

    kinds: tuple[str | None, ...]
    invalid: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, kinds: Sequence[str | None], invalid: Sequence[tuple[float, ...]]) -> "Given":
        if len(kinds) != len(invalid):
            raise ValueError("kinds and invalid must be of the same streams")
        if unknown := set(kinds) - {None, *KINDS}:
            raise ValueError(f"kind {unknown.pop()!r} is none of {', '.join(KINDS)}")
        # Any other reading is a gap already.
        codes = tuple(tuple(sorted({float(c) for c in one if abs(c) < LARGEST})) for one in invalid)
        if any(len(one) > MOST_CODES for one in codes):
            raise ValueError(f"a stream can have at most {MOST_CODES} invalid values")
        return cls(tuple(kinds), codes)

    def write(self) -> dict[str, Any]:
        return {"kinds": list(self.kinds), "invalid": [list(one) for one in self.invalid]}

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "Given":
        return cls.of(stored["kinds"], stored["invalid"])

    def of_slots(self, slots: slice) -> "Given":
        return Given(self.kinds[slots], self.invalid[slots])

    def said_of(self, slot: int) -> tuple[str | None, tuple[float, ...]]:
        return (self.kinds[slot], self.invalid[slot]) if slot < len(self.kinds) else (None, ())


@dataclass(frozen=True, eq=False)
class Kinds:
    """What kind of sensor each stream is. The last axis of every array is the stream."""

    total: Flags
    modulus: Floats
    """A whole turn of an angle, else 0."""
    state: Flags
    closed: Flags
    """A value that is not among `states` is strange. So it is for a state, and for a switch."""
    resolution: Floats
    """The least usual change of the fresh value, or 0 if that is not known."""
    fastest: Floats
    """A total's highest usual rate, negative if it counts down, or 0 if that is not known."""
    states: Floats
    """The values that a stream has shown, then NaN. All NaN if there were too many."""
    codes: Floats
    """Error codes, then NaN."""
    leaps: Floats
    """Each code counts only this far from the last good reading, since a level may come to it."""
    passing: Floats
    """The most error codes in a row that are no fault."""

    @classmethod
    def unknown(cls, size: int) -> "Kinds":
        return cls(
            total=np.zeros(size, np.bool_),
            modulus=np.zeros(size),
            state=np.zeros(size, np.bool_),
            closed=np.zeros(size, np.bool_),
            resolution=np.zeros(size),
            fastest=np.zeros(size),
            states=np.full((MOST_STATES, size), np.nan),
            codes=np.full((MOST_CODES, size), np.nan),
            leaps=np.zeros((MOST_CODES, size)),
            passing=np.full(size, float(PASSING)),
        )

    def check(self, size: int) -> None:
        """Raise a ValueError unless the kernel, which checks no index, can trust these."""
        model = Kinds.unknown(0)
        for name in (field.name for field in fields(self)):
            array, like = getattr(self, name), getattr(model, name)
            shape, dtype = (*like.shape[:-1], size), like.dtype
            if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype != dtype:
                raise ValueError(f"the kinds' {name} must be {dtype} of shape {shape}")
            numbers = array[~np.isnan(array)] if name in ("states", "codes") else array
            signed = name in ("states", "codes", "fastest")
            if not np.isfinite(numbers).all() or (not signed and (numbers < 0).any()):
                raise ValueError(f"the kinds' {name} is out of range")
        if (np.sum([self.total, self.modulus > 0, self.state], axis=0) > 1).any():
            raise ValueError("a stream is of two kinds")

    def under(self, given: Given) -> "Kinds":
        """Return these kinds, overruled by the user's word."""
        kinds = self.copy()
        for slot in range(min(self.total.size, len(given.kinds))):
            kind, invalid = given.said_of(slot)
            if kind is not None:
                kinds._set_kind(slot, kind)
            if invalid:
                learnt = zip(self.codes[:, slot], self.leaps[:, slot], strict=True)
                others = {code: leap for code, leap in learnt if code not in invalid}
                kinds.set_codes(slot, dict.fromkeys(invalid, 0.0) | others)
        return kinds

    def copy(self) -> "Kinds":
        return replace(self, **{f.name: getattr(self, f.name).copy() for f in fields(self)})

    def set_codes(self, slot: int, leaps: dict[float, float]) -> None:
        """Give a stream the first of these codes, each with its leap. For kinds in the making."""
        codes = list(leaps)[:MOST_CODES]
        self.codes[: len(codes), slot] = codes
        self.leaps[: len(codes), slot] = [leaps[code] for code in codes]

    def _set_kind(self, slot: int, kind: str) -> None:
        if self.total[slot] != (kind == "total"):
            self.resolution[slot] = self.fastest[slot] = 0  # they were in other units
        self.total[slot] = kind == "total"
        self.state[slot] = self.closed[slot] = kind == "state"
        self.modulus[slot] = (self.modulus[slot] or 360) if kind == "angle" else 0


_AT_FIRST = {
    "readings": math.nan,
    "strange": 0.0,
    "waited": 1.0,
    "_odd": 0.0,  # error codes and unknown states in a row
    "_good": math.nan,  # the last reading that was believed
    "_since": 0.0,  # steps since then
    "_pace": math.inf,  # steps between the two last good readings
    "_rate": 0.0,  # between them, and positive in the total's own direction
    "_peak": 0.0,  # the highest such rate, which stands in until `fastest` is learnt
    "_doubted": math.nan,
    "_doubted_at": 0.0,  # as `_since` was then
    "_doubted_rate": 0.0,
    "_doubted_repeats": 0.0,
}


class Cleaner(Saved):
    schema = Schema(
        reading="readings",
        strange="strange",
        waited="waited",
        odd="_odd",
        good="_good",
        since="_since",
        pace="_pace",
        rate="_rate",
        peak="_peak",
        doubted="_doubted",
        doubted_at="_doubted_at",
        doubted_rate="_doubted_rate",
        doubted_repeats="_doubted_repeats",
    )

    readings: Floats
    """The latest of each stream, as it came."""
    strange: Floats
    """How many readings in a row were an unknown state, or an error code that stays. Else 0."""
    waited: Floats
    """The steps that the latest fresh value spans."""

    def __init__(self, kinds: Kinds) -> None:
        self._size = kinds.total.size
        for name, value in _AT_FIRST.items():
            setattr(self, name, np.full(self._size, value))
        self._kept = [getattr(self, name) for name in _AT_FIRST]
        self.switch(kinds)

    def switch(self, kinds: Kinds) -> None:
        """Go by other kinds from the next reading on."""
        kinds.check(self._size)
        own = kinds.copy()  # so that the kernel meets one layout, and is compiled once
        closed = own.closed & ~np.isnan(own.states[0])
        self._known = own.total, own.fastest, closed, own.states, own.codes, own.leaps, own.passing

    def forget(self, streams: Integers | Sequence[int]) -> None:
        for name, value in _AT_FIRST.items():
            getattr(self, name)[np.asarray(streams, np.intp)] = value

    def take(self, values: Floats, elapsed: Floats, fresh: Floats) -> int:
        """Fill `fresh[step, stream]`, with NaN for no value. Return how many readings there were.

        `elapsed` is the number of periods since the step before: 1, unless steps were left out.
        """
        if not values.shape == fresh.shape == (elapsed.size, self._size):
            raise ValueError("values and fresh must have a row a step and a column a stream")
        return _take(values, elapsed, fresh, *self._known, *self._kept)


@inlined
def _goes_on(rate: float, before: float, fastest: float) -> bool:
    """Say whether a total may run at this rate, when it has just run at the one before."""
    highest = WILD * max(fastest, before) if fastest > 0 else math.inf
    return WILD * min(before, 0.0) <= rate <= highest


@kernel
def _take(
    values: Floats,
    elapsed: Floats,
    fresh: Floats,
    total: Flags,
    fastest: Floats,
    closed: Flags,
    states: Floats,
    codes: Floats,
    leaps: Floats,
    passing: Floats,
    readings: Floats,
    strange: Floats,
    waited: Floats,
    odd: Floats,
    good: Floats,
    since: Floats,
    pace: Floats,
    last_rate: Floats,
    peak: Floats,
    doubted: Floats,
    doubted_at: Floats,
    doubted_rate: Floats,
    doubted_repeats: Floats,
) -> int:
    count = 0
    for step in range(values.shape[0]):
        periods = max(1.0, elapsed[step])
        for i in range(values.shape[1]):
            x, before, span = values[step, i], good[i], since[i] + periods
            since[i], fresh[step, i] = span, math.nan
            if not abs(x) < LARGEST:
                continue
            count += 1
            readings[i] = x

            is_code = False
            for k in range(MOST_CODES):
                if math.isnan(codes[k, i]):
                    break
                if abs(x - codes[k, i]) <= _SINGLE_PRECISION * abs(x):
                    is_code |= not abs(x - before) < leaps[k, i]
            if is_code:
                odd[i] += 1
                strange[i] = odd[i] if odd[i] > passing[i] or strange[i] > 0 else 0.0
                continue

            unknown = closed[i]
            if unknown:
                for k in range(MOST_STATES):
                    if states[k, i] == x:
                        unknown = False
                        break
            strange[i] = odd[i] = odd[i] + 1 if unknown else 0.0

            first, value = math.isnan(before), x
            if total[i] and first:
                value = math.nan
            elif total[i]:
                way = -1.0 if fastest[i] < 0 else 1.0
                limit = abs(fastest[i]) if fastest[i] != 0 else peak[i]
                rate = way * (x - before) / span
                believed = _goes_on(rate, last_rate[i], limit)
                if not believed and not math.isnan(doubted[i]):
                    if x == doubted[i] and doubted_repeats[i] < PASSING:
                        doubted_at[i] = span
                        doubted_repeats[i] += 1
                        continue
                    span -= doubted_at[i]
                    rate = way * (x - doubted[i]) / span
                    believed = _goes_on(rate, doubted_rate[i], limit)
                if not believed:
                    doubted[i], doubted_at[i] = x, since[i]
                    doubted_rate[i], doubted_repeats[i] = rate, 1.0
                    continue
                last_rate[i], peak[i] = rate, max(peak[i], rate)
                # The mean over an outage says nothing of the present.
                value = way * rate if span <= WILD * pace[i] else math.nan

            fresh[step, i], good[i], since[i], doubted[i] = value, x, 0.0, math.nan
            if not first:
                pace[i] = span
                waited[i] = waited[i] if math.isnan(value) else span
    return count
