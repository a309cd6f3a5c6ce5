"""A fit in plain words: what was learnt, what it promises, and where the history falls short."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import bdtrc

from calib.fitting.caution import LEAST_ALARMS
from calib.fitting.fit import Fit
from calib.fitting.sensitivity import SIZES, WITHIN_STEPS, Catch
from calib.fitting.trial import Trial
from calib.history.notes import counted, listed
from edged.kernels.arrays import Flags
from edged.learn.cycles import LEAST_SPANS_S
from edged.model.clock import DAY_S, WEEK_S
from edged.model.learnt import STEADY_AFTER
from edged.model.parameters import Parameters
from edged.text import list_names, printable
from edged.units import describe_duration, format_time

_FEW_STRETCHES = 4
_PARTS = 5


def _traits(parameters: Parameters) -> dict[str, Flags]:
    kinds = parameters.kinds
    return {
        "daily cycle": parameters.daily,
        "weekly cycle": parameters.weekly,
        "forecast from other streams": parameters.linked,
        "running total, watched by its rate": kinds.total,
        "angle": kinds.modulus > 0,
        "state, so a new code raises an incident": kinds.state,
        "error codes, which are ignored while they pass": ~np.isnan(kinds.codes[0]),
        "off at set hours": parameters.off.any(axis=0),
        "constant, so any change raises an incident": parameters.lowest == parameters.highest,
    }


def describe_fit(
    fit: Fit, trial: Trial, left_out: Mapping[str, str], catches: list[Catch] | None
) -> list[str]:
    return [
        *_left_out(left_out),
        *_learnt(fit),
        *_set_aside(fit),
        *_false_alarms(fit, trial),
        *_catches(fit, catches),
        *_peaks(fit),
        *_adopting(fit),
        *_shortfalls(fit, trial),
    ]


def describe_streams(fit: Fit) -> dict[str, str]:
    traits, notes = _traits(fit.parameters), {}
    for stream, name in enumerate(fit.names):
        peers = dict.fromkeys(fit.parameters.peers[..., stream].ravel().tolist())
        others = list_names([fit.names[peer] for peer in peers if peer >= 0], 3)
        its = [
            trait.replace("other streams", others) for trait, has in traits.items() if has[stream]
        ]
        if fit.set_aside[stream]:
            its.append(f"{counted(len(fit.set_aside[stream]), 'unusual spell')} set aside")
        notes[name] = "; ".join(its)
    return notes


def _left_out(left_out: Mapping[str, str]) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    if left_out:
        yield f"Left out {counted(len(left_out), 'stream')}:"
    yield from listed([f"{list_names(names)}: {reason}" for reason, names in by_reason.items()])


def _learnt(fit: Fit) -> Iterator[str]:
    yield f"Watching {counted(len(fit.names), 'stream')}."
    for trait, has in _traits(fit.parameters).items():
        if has.any():
            yield f"  {trait}: {_names(fit, has)}"
    if fit.parameters.daily.any():
        yield f"  Cycles follow the clock in {fit.bundle.timezone} (--timezone)."


def _set_aside(fit: Fit) -> Iterator[str]:
    times = fit.times
    found = [
        f"{printable(name)}, {format_time(times[rows.start])} to "
        f"{format_time(times[rows.stop - 1])}"
        for name, stretches in zip(fit.names, fit.set_aside, strict=True)
        for rows in stretches
    ]
    if found:
        yield f"Set aside {counted(len(found), 'spell')}, unlike the rest of that stream:"
    yield from listed(found)
    in_any = np.zeros(times.size, np.bool_)
    for rows in (rows for stretches in fit.set_aside for rows in stretches):
        in_any[rows] = True
    separate = np.count_nonzero(np.diff(in_any, prepend=False)[in_any])
    if separate > max(fit.used.sum() / fit.bundle.arl0, _FEW_STRETCHES):
        yield (
            f"Warning: such spells came at {separate} separate times. If they are normal here, "
            "their like will overrun the budget. A longer history can learn them."
        )


def _false_alarms(fit: Fit, trial: Trial) -> Iterator[str]:
    bundle, steps = fit.bundle, int(fit.used.sum())
    allowed, raised = steps / bundle.arl0, len(trial.trace.incidents)
    excused = raised - trial.false_alarms.size
    count = f"about {allowed:,.0f}" if allowed >= 1 else "less than one"
    yield (
        f"Expect one false alarm every {_time(fit, bundle.arl0)}. That allows "
        f"{count} in this history, and a replay of it raises {counted(raised, 'incident')}"
        + (f", {excused:,} of them in times that were left out." if excused else ".")
    )


def _peaks(fit: Fit) -> Iterator[str]:
    if fit.peaks:
        yield (
            "A few sharp changes in the history make their streams much less sensitive. If these "
            "were faults, leave them out with --skip and fit again:"
        )
    for row, stream in fit.peaks:
        name = printable(fit.names[stream])
        yield f"  {name}, shortly before {format_time(fit.times[row] + fit.bundle.period_s)}"


def _catches(fit: Fit, catches: list[Catch] | None) -> Iterator[str]:
    if catches is None:
        return
    if not catches:
        within = _time(fit, WITHIN_STEPS)
        yield f"Warning: a shift of {SIZES[-1]} times the scatter was not caught in {within}."
        return
    yield "The smallest lasting shift that it caught in a typical stream, and a larger one:"
    for catch in catches:
        times = "once" if catch.size == 1 else f"{catch.size:g} times"
        yield (
            f"  {times} the stream's scatter ({catch.amount:.3g} in "
            f"{printable(catch.stream)}): in about {_time(fit, catch.steps)}"
        )


def _adopting(fit: Fit) -> Iterator[str]:
    if fit.parameters.restless:
        yield (
            "Most streams are restless: they wander more slowly than this history can show. As "
            "fitted, only sharp changes are looked for, and one within a stream's usual range is "
            "soon adopted as normal. A new season can bring a few times as many incidents. With "
            "learn = true the model follows the season, and slow changes are looked for too."
        )


def _shortfalls(fit: Fit, trial: Trial) -> Iterator[str]:
    steps, period_s = int(fit.used.sum()), fit.bundle.period_s
    needed = max(LEAST_ALARMS * fit.bundle.arl0, STEADY_AFTER)
    if steps < needed:
        yield (
            f"Warning: the history is too short to back this budget, so false alarms may come more "
            f"often. It has {_time(fit, steps)} of readings; add {_time(fit, needed - steps)} and "
            "fit again."
        )
    if steps < STEADY_AFTER:
        yield (
            f"  With less than {_time(fit, STEADY_AFTER)}, only sharp changes are looked for, and "
            "a moderate one is soon adopted as normal."
        )
    span_s = fit.times[-1] - fit.times[0] + period_s
    for name, length_s, least_s in zip(
        ("daily", "weekly"), (DAY_S, WEEK_S), LEAST_SPANS_S, strict=True
    ):
        if span_s < least_s and length_s < 2 * fit.bundle.arl0 * period_s:
            more = describe_duration(least_s - span_s)
            yield f"Learning a {name} cycle, if the site has one, takes {more} more history."
    parts = np.bincount(
        np.cumsum(fit.used)[trial.false_alarms] * _PARTS // (steps + 1), minlength=1
    )
    if _PARTS * bdtrc(parts.max() - 1, parts.sum(), 1 / _PARTS) < 0.01:
        yield (
            f"Warning: the history is unstable, so it may not back the budget: {parts.max():,} of "
            f"its {parts.sum():,} incidents fall in one fifth of it. If that time was not healthy, "
            f"leave it out with --skip. If it was, add {_time(fit, steps)} more and fit again."
        )


def _names(fit: Fit, streams: Flags) -> str:
    return list_names([fit.names[one] for one in np.flatnonzero(streams)], 3)


def _time(fit: Fit, steps: float) -> str:
    return describe_duration(steps * fit.bundle.period_s)
