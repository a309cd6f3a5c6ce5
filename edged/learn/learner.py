"""One refit, or the first fit: a pure function from past steps to parameters."""

from dataclasses import replace

import numpy as np

from edged.kernels.arrays import Flags, Floats
from edged.learn.hours import learn_hours
from edged.learn.kinds import learn_kinds
from edged.learn.links import Linker
from edged.learn.past import Past
from edged.learn.sample import examine
from edged.learn.store import SPAN_S
from edged.model.baselines import size_of
from edged.model.cleaning import Given
from edged.model.clock import DAY_S, seconds_of_week
from edged.model.forecasts import Forecasts, wrapped
from edged.model.parameters import CONSTANT, FORECASTS, LEVEL, Parameters

# A shorter past cannot show that a stream is steady.
STEADY_AFTER = 2000
# Of a stream's clustering times the plant's median, since a plant's streams tend to be alike.
_RESTLESS_ABOVE = 3.0
# A stream that has been constant for so long is meant to be, and any change is news.
_CONSTANT_AFTER_S = 2 * DAY_S
# The share of the past, at its end, on which old and new are compared and joined.
_RECENT = 1 / 16
# A new model is worse if the typical stream's errors are so many times the old one's.
_WORSE = 1.5


class Worse(Exception):
    """The new model foretells the latest readings less well than the present one."""


@np.errstate(over="ignore", invalid="ignore")
def learn(past: Past, given: Given, present: Parameters | None = None) -> Parameters:
    """Return parameters that go on from the present ones, so that no baseline need move.

    A stream keeps its present ones if the past has too little of it.
    """
    size = past.values.shape[1]
    present = present or Parameters.unknown(size)
    if not past.times.size:
        return present
    new = _afresh(past, given)
    poorer = np.flatnonzero(new.span_s < np.minimum(present.span_s, SPAN_S) / 2)
    new = new.with_streams(present, poorer)

    (values, expected), (old_values, old_expected) = (_recent(past, one) for one in (new, present))
    turns = new.kinds.modulus
    errors = wrapped(values[:, None] - expected, turns)
    # Where the present model has such a forecast, the baselines have followed its errors.
    alike = (new.kinds.total == present.kinds.total) & (turns == present.kinds.modulus)
    goes_on = alike & (present.span_s > 0) & ~np.isnan(present.own[:, CONSTANT])
    if _is_worse(errors, wrapped(old_values[:, None] - old_expected, turns), goes_on):
        raise Worse("the new model foretells the latest readings less well than the old one")
    shifts = np.where(goes_on, _mean(wrapped(old_expected - expected, turns)), _mean(errors))
    own = new.own.copy()
    own[:, CONSTANT] += shifts * (new.span_s > 0)
    return Parameters.read(replace(new, own=own).write())


def _afresh(past: Past, given: Given) -> Parameters:
    made, sample = examine(past, learn_kinds(past, given))
    linker = Linker(sample, made)
    for stream in np.flatnonzero(made["span_s"]).tolist():
        linker.learn(stream)
    constant = made["spread"][LEVEL] <= 1e-9 * np.abs(sample.centre)
    known = made["span_s"] >= _CONSTANT_AFTER_S
    made["spread"][::2, constant] = 1e-6 * np.maximum(np.abs(sample.centre[constant]), 1)
    made["noise"][constant] = size_of(np.zeros(1))
    clustering = sample.clustering[~np.isnan(sample.clustering)]
    usual = float(np.median(clustering)) if clustering.size else 1.0
    made["restless"] = np.nan_to_num(sample.clustering, nan=usual) * usual > _RESTLESS_ABOVE
    made["restless"] |= past.times.size < STEADY_AFTER
    made["off"] = learn_hours(past)
    return Parameters.read(made).without(
        np.flatnonzero((made["span_s"] == 0) | (constant & ~known))
    )


def _recent(past: Past, parameters: Parameters) -> tuple[Floats, Floats]:
    """Return the latest values, and what these parameters expected of them."""
    rows = slice(-min(max(int(_RECENT * past.times.size), 32), 512), None)
    times = past.times[rows]
    forecasts = Forecasts(parameters, times.size)
    seconds = seconds_of_week(times, past.timezone, past.period_s)
    forecasts.take(np.ascontiguousarray(past.values[rows]), seconds, past.elapsed[rows])
    return forecasts.fresh, forecasts.expected


def _mean(rows: Floats) -> Floats:
    known = np.isfinite(rows)
    return np.asarray(np.where(known, rows, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def _is_worse(errors: Floats, old_errors: Floats, comparable: Flags) -> bool:
    both = 0 * (errors + old_errors)
    new, old = (_mean(np.abs(one + both - _mean(one + both))) for one in (errors, old_errors))
    judged = comparable[:FORECASTS] & (old > 0)
    return bool(judged.any() and np.median(new[judged] / old[judged]) > _WORSE)
