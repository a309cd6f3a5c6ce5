"""All that is learnt of the streams, and what each is therefore expected to read."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Flags, Floats, Integers
from edged.model.cleaning import Kinds
from edged.state import carried

# A stream has four forecasts. A level goes by the time of week, and the next reading by the last
# ones too. Each is made alone, and with peers.
LEVEL, LINKED_LEVEL, NEXT, LINKED_NEXT = range(4)
FORECASTS = 4
LINKED = (LINKED_LEVEL, LINKED_NEXT)

# What a forecast is made from. Of a peer it takes the first three, and of its own stream the rest,
# with a constant in the place of NOW.
NOW, LAST, CYCLE, BEFORE_LAST, LAST_CYCLE = range(5)
CONSTANT, FEATURES, PEER_FEATURES = NOW, 5, 3

MOST_PEERS = 5
WEEK_PARTS, OFF_PARTS = 672, 336

Draft = dict[str, Any]
"""Parameters in the making, as `Parameters.write` gives them."""

_MAY_BE_NAN = ("own", "rest", "lowest", "highest")


@dataclass(frozen=True, eq=False)
class Parameters:
    """In the streams' own units. The last axis of every array is the stream."""

    kinds: Kinds
    span_s: Floats
    """Of the readings that it was learnt from. 0 for a stream that is not learnt yet."""
    interval: Floats
    """The usual number of steps from one value to the next."""
    off: Flags
    """The half hours of the week in which it usually sends nothing."""
    week: NDArray[np.float16]
    week_scale: Floats
    """Their product is its cycle, by quarters of an hour from Monday."""
    unrest: NDArray[np.float16]
    """By the same parts, how much larger than usual its errors are."""
    own: Floats
    """By forecast and feature, a factor. NaN for a forecast that it does not have."""
    peers: Integers
    """For each linked forecast its peers, and then -1."""
    links: Floats
    """By linked forecast, peer and feature, a factor."""
    spread: Floats
    """The usual error of each forecast, or 0 if that is not known."""
    noise: Floats
    """The usual `size_of` a surprise, alone and with peers."""
    shift: Floats
    """How far the baseline of each forecast, and then of the size, moves as this is adopted."""
    rest: Floats
    """A value at which it often stays, such as an idle pump's 0."""
    lowest: Floats
    highest: Floats
    wanders: Flags
    """For each level forecast and then for the size: it has spells that are seldom seen whole."""

    @classmethod
    def unknown(cls, size: int) -> "Parameters":
        """Expect each stream to stay where it is."""
        own = np.zeros((FORECASTS, FEATURES, size))
        own[NEXT, LAST], own[LINKED, CONSTANT] = 1, np.nan
        return cls(
            kinds=Kinds.unknown(size),
            span_s=np.zeros(size),
            interval=np.ones(size),
            off=np.zeros((OFF_PARTS, size), np.bool_),
            week=np.zeros((WEEK_PARTS, size), np.float16),
            week_scale=np.zeros(size),
            unrest=np.ones((WEEK_PARTS, size), np.float16),
            own=own,
            peers=np.full((len(LINKED), MOST_PEERS, size), -1),
            links=np.zeros((len(LINKED), MOST_PEERS, PEER_FEATURES, size)),
            spread=np.zeros((FORECASTS, size)),
            noise=np.zeros((2, size)),
            shift=np.zeros((FORECASTS + 1, size)),
            rest=np.full(size, np.nan),
            lowest=np.full(size, np.nan),
            highest=np.full(size, np.nan),
            wanders=np.zeros((3, size), np.bool_),
        )

    @property
    def size(self) -> int:
        return self.span_s.size

    @property
    def daily(self) -> Flags:
        return np.asarray(self.week.any(axis=0))

    @property
    def weekly(self) -> Flags:
        days = self.week.reshape(7, WEEK_PARTS // 7, self.size)
        return np.asarray((days != days[0]).any(axis=(0, 1)))

    @property
    def linked(self) -> Flags:
        return np.asarray((self.peers >= 0).any(axis=(0, 1)))

    @property
    def wandering(self) -> bool:
        """Most streams wander or have spells, as in a plant that lives with the weather."""
        unlinked = np.isnan(self.own[LINKED_LEVEL, CONSTANT])
        wanders = np.where(unlinked, *self.wanders[:2]) | self.wanders[2]
        return bool(2 * wanders.sum() >= np.count_nonzero(self.highest > self.lowest) + 1)

    @property
    def restless(self) -> bool:
        """It is wandering and many streams have spells, as in a plant that lives with its users."""
        moving = np.count_nonzero(self.highest > self.lowest)
        return self.wandering and bool(3 * self.wanders[2].sum() > moving)

    def with_streams(self, other: "Parameters", streams: Integers) -> "Parameters":
        """Return these, but with the other's for some streams."""
        if streams.size == self.size == other.size or not streams.size:
            return other if streams.size else self
        return Parameters.read(carried(other.write(), self.write(), streams))

    def without(self, streams: Integers) -> "Parameters":
        """Return these, but knowing nothing of some streams, and with no link to them."""
        if not streams.size:
            return self
        stored = self.with_streams(Parameters.unknown(self.size), streams).write()
        own = stored["own"].copy()
        broken = np.asarray(np.isin(stored["peers"], streams).any(axis=1))
        own[LINKED, CONSTANT] = np.where(broken, np.nan, own[LINKED, CONSTANT])
        peers = np.where(broken[:, None], -1, stored["peers"])
        return Parameters.read(stored | {"own": own, "peers": peers})

    def write(self) -> dict[str, Any]:
        return vars(self) | {"kinds": dict(vars(self.kinds))}

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "Parameters":
        """The arrays become read-only, which tells a checkpoint that it need write them once."""
        kinds = {field.name: _frozen(stored["kinds"][field.name]) for field in fields(Kinds)}
        arrays = {field.name: _frozen(stored[field.name]) for field in fields(cls)[1:]}
        return cls(Kinds(**kinds), **arrays)

    def check(self, size: int) -> None:
        """Raise a ValueError unless the kernels, which check no index, can trust these."""
        self.kinds.check(size)
        like = Parameters.unknown(0)
        for name in (field.name for field in fields(self)[1:]):
            array, blank = getattr(self, name), getattr(like, name)
            fits = array.shape == (*blank.shape[:-1], size) and array.dtype == blank.dtype
            if not fits or not (np.isfinite(array) | np.isnan(array) * (name in _MAY_BE_NAN)).all():
                raise ValueError(f"bad {name}")
        in_range = (self.peers >= -1) & (self.peers < size), self.spread >= 0, self.interval >= 1
        if not all(sound.all() for sound in (*in_range, self.unrest > 0)):
            raise ValueError("bad parameters")


def columns(draft: Draft, streams: slice) -> Draft:
    """Return a view of some streams."""
    return {
        key: columns(one, streams) if isinstance(one, dict) else one[..., streams]
        for key, one in draft.items()
    }


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array
