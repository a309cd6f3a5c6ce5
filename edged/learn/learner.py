"""One refit, or the first fit: a pure function from past steps to parameters."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Flags, Floats
from edged.learn.cycles import learn_cycles
from edged.learn.hours import learn_hours
from edged.learn.kinds import learn_kinds
from edged.learn.links import Linker
from edged.learn.past import Past
from edged.learn.sample import Sample, examine
from edged.learn.store import SPAN_S
from edged.model.baselines import CLIP, size_of
from edged.model.cleaning import Given
from edged.model.clock import DAY_S, WEEK_S, seconds_of_week
from edged.model.forecasts import Forecasts, wrapped
from edged.model.parameters import (
    CONSTANT,
    LEVEL,
    NEXT,
    WEEK_PARTS,
    Draft,
    Parameters,
    columns,
)

# A stream wanders if its means in so many parts of the past are this alike from one to the next.
_PARTS, _WANDERS = 56, 0.35
# Its noise comes in spells if it differs between parts by so many times what chance explains.
_SPELLS = 1.4
# A stream that has been constant for so long is meant to be, and any change is news.
_CONSTANT_AFTER_S = 2 * DAY_S
# The share of the past, at its end, on which old and new are compared and joined.
_RECENT, _MOST_RECENT = 1 / 16, 512
_RECENT_VALUES = 1 << 18  # for a small gateway's memory
# A new model is worse if the typical stream's errors are so many times the old one's.
_WORSE = 1.5
# In its calmest hour a stream's errors count as this share of the usual, at least.
_CALMEST = 0.7


class Worse(Exception):
    """The new model foretells the latest readings less well than the present one."""


def learn(
    past: Past, given: Given, present: Parameters | None = None, for_good: bool = False
) -> Parameters:
    """Return parameters that go on from the present ones, so that adopting them moves no score.

    A stream keeps its present ones if the past has too little of it. Parameters `for_good` may
    never be refitted, so they take no calm hour for a promise, and a constant for what it seems.
    """
    return learn_in_blocks(iter([past]), past.values.shape[1], given, present, for_good)


@np.errstate(over="ignore", invalid="ignore")
def learn_in_blocks(
    blocks: Iterator[Past],
    size: int,
    given: Given,
    present: Parameters | None = None,
    for_good: bool = False,
) -> Parameters:
    """The same, for a past too large to hold. Each block has all rows of the next few streams."""
    present = present or Parameters.unknown(size)
    if (examined := _examine(blocks, size, given)) is None:
        return present
    made, sample, past = examined
    new = _complete(made, sample, past, for_good)
    del examined, sample
    poorer = np.flatnonzero(new.span_s < np.minimum(present.span_s, SPAN_S) / 2)
    new = new.with_streams(present, poorer)

    ours, old = _Recent.of(past, new), _Recent.of(past, present)
    turns = new.kinds.modulus
    # Where the present model has such a forecast, the baselines have followed its errors.
    alike = (new.kinds.total == present.kinds.total) & (turns == present.kinds.modulus)
    goes_on = alike & (present.span_s > 0) & ~np.isnan(present.own[:, CONSTANT])
    if _is_worse(ours.errors, old.errors, goes_on):
        raise Worse("the new model foretells the latest readings less well than the old one")
    moved = _mean(wrapped(old.expected - ours.expected, turns))
    louder = _mean(ours.sizes - np.where(goes_on[NEXT], old.sizes, 0))
    shift = np.vstack([np.where(goes_on, moved, ours.level), louder]) * (new.span_s > 0)
    return Parameters.read(replace(new, shift=shift).write())


class _Recent(NamedTuple):
    """The latest rows, as some parameters see them."""

    expected: Floats
    errors: Floats
    level: Floats
    """Where a baseline would have settled."""
    sizes: Floats
    """Of the surprises, beyond the usual."""

    @classmethod
    def of(cls, past: Past, parameters: Parameters) -> "_Recent":
        seconds = seconds_of_week(past.times, past.timezone, past.period_s)
        forecasts = Forecasts(parameters, seconds.size)
        forecasts.take(past.values, seconds, past.elapsed)
        errors = wrapped(forecasts.fresh[:, None] - forecasts.expected, parameters.kinds.modulus)
        spreads = np.where(parameters.spread > 0, parameters.spread, np.nan)
        # As a running monitor sees them, whose baselines have followed any lasting change.
        surprises = ((errors[:, NEXT:] - _median(errors[:, NEXT:])) / spreads[NEXT:]).swapaxes(0, 1)
        sizes = _sharpest(_sizes(surprises, parameters.unrest, seconds) - parameters.noise[:, None])
        bound = CLIP * spreads * _at(parameters.unrest, seconds)[:, None]
        level = 0 * parameters.spread
        for _ in range(4):
            level += _mean(np.clip(errors - level, -bound, bound))
        return cls(forecasts.expected, errors, level, sizes)


def _examine(blocks: Iterator[Past], size: int, given: Given) -> tuple[Draft, Sample, Past] | None:
    """Learn all that needs every row. Return it, a sample of the rows, and the latest ones."""
    past = next(blocks)
    if not past.times.size:
        return None
    made, sample = Parameters.unknown(size).write(), Sample.blank(past.times, size)
    rows = max(min(int(_RECENT * past.times.size), _MOST_RECENT, _RECENT_VALUES // size), 32)
    first, latest = 0, []
    for block in chain([past], blocks):
        some = slice(first, first := first + block.values.shape[1])
        kinds = learn_kinds(block, given.of_slots(some))
        examine(block, kinds, columns(made, some), sample.of(some))
        made["off"][:, some] = learn_hours(block)
        latest.append(block.latest(rows))
    return made, sample, replace(latest[0], values=np.hstack([one.values for one in latest]))


def _complete(made: Draft, sample: Sample, past: Past, for_good: bool) -> Parameters:
    _learn_forecasts(past, sample, made, 1.0 if for_good else _CALMEST)
    constant = made["spread"][LEVEL] <= 1e-9 * np.abs(sample.centre)
    known = (made["span_s"] >= _CONSTANT_AFTER_S) | for_good
    made["spread"][::2, constant] = 1e-6 * np.maximum(np.abs(sample.centre[constant]), 1)
    made["noise"][:, constant] = size_of(np.zeros(1))
    return Parameters.read(made).without(
        np.flatnonzero((made["span_s"] == 0) | (constant & ~known))
    )


def _learn_forecasts(past: Past, sample: Sample, made: Draft, calmest: float) -> None:
    linker, streams = Linker(sample, made), np.flatnonzero(made["span_s"])
    seconds = seconds_of_week(sample.times, past.timezone, past.period_s)
    for some in np.array_split(streams, 1 + streams.size // 32) if streams.size else ():
        errors = np.stack([linker.learn(stream) for stream in some.tolist()], axis=-1)
        # By their roots, so that it allows for half of what the hour explains.
        roots = _mean(np.sqrt(np.abs(errors)).clip(0, 2), np.nan)
        roots /= np.maximum(_mean(roots), 1e-9)
        unrest = 1 + learn_cycles(roots, sample.times, seconds, past.period_s)
        made["unrest"][:, some] = unrest = np.maximum(unrest, calmest)
        sizes = _sizes(errors[NEXT:], unrest, seconds)
        made["noise"][:, some] = noise = np.array([*map(_mean, sizes)])
        spells = _has_spells(_sharpest(sizes - noise[:, None]))
        made["wanders"][:, some] = *map(_wanders, errors[:NEXT].clip(-CLIP, CLIP)), spells


def _has_spells(sizes: Floats) -> Flags:
    parts = np.array([_mean(part, np.nan) for part in np.array_split(sizes, _PARTS // 2)])
    mean, each = _mean(sizes), np.isfinite(sizes).sum(axis=0) / len(parts)
    return np.asarray(
        each * _mean((parts - mean) ** 2) > _SPELLS * _mean((sizes - mean) ** 2) + 1e-9
    )


def _wanders(rows: Floats) -> Flags:
    means = np.array([_mean(part, np.nan) for part in np.array_split(rows, _PARTS)])
    means -= _mean(means)
    return np.asarray(_mean(means[1:] * means[:-1]) > _WANDERS * _mean(means**2) + 1e-9)


def _sizes(surprises: Floats, unrest: NDArray[np.floating[Any]], seconds: Floats) -> Floats:
    return size_of(surprises / _at(unrest, seconds))


def _sharpest(sizes: Floats) -> Floats:
    alone, with_peers = sizes
    return np.asarray(np.where(np.isnan(with_peers), alone, with_peers))


def _at(week: NDArray[np.floating[Any]], seconds: Floats) -> Floats:
    return np.asarray(week[(seconds * (WEEK_PARTS / WEEK_S)).astype(np.int64)], np.float64)


def _mean(rows: Floats, otherwise: float = 0.0) -> Floats:
    counts = (known := np.isfinite(rows)).sum(axis=0)
    return np.where(counts, np.where(known, rows, 0).sum(axis=0) / np.maximum(counts, 1), otherwise)


def _median(rows: Floats) -> Floats:
    middle = np.maximum(np.count_nonzero(~np.isnan(rows), axis=0) - 1, 0) // 2
    return np.asarray(np.take_along_axis(np.sort(rows, axis=0), middle[None], 0)[0])


def _is_worse(errors: Floats, old_errors: Floats, comparable: Flags) -> bool:
    both = 0 * (errors + old_errors)
    new, old = (_mean(np.abs(one + both - _mean(one + both))) for one in (errors, old_errors))
    judged = comparable & (old > 0)
    return bool(judged.any() and np.median(new[judged] / old[judged]) > _WORSE)
