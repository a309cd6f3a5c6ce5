"""A fit in plain words: what was learnt, what it promises, and where the history falls short."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import bdtrc

from calib.fitting.cycles import DAY, WEEK
from calib.fitting.fit import Fit
from calib.fitting.measures import FOLDS
from calib.fitting.models import StreamModel
from calib.fitting.scaling import LEAST_ALARMS
from calib.fitting.sensitivity import SIZES, WITHIN_STEPS, Catch
from calib.fitting.steadiness import LEAST_STEPS, RESTLESS, UNPROVEN
from calib.fitting.trial import Trial
from calib.history.notes import counted, listed
from edged.text import list_names, printable
from edged.units import describe_duration, format_time

_FEW_STRETCHES = 4
_TRAITS: dict[str, Callable[[StreamModel], object]] = {
    "daily cycle": lambda model: model.stream.day,
    "weekly cycle": lambda model: model.stream.week,
    "forecast from other streams": lambda model: model.peers,
    "running total, watched by its rate": lambda model: model.stream.reporting.cleaning.total[0],
    "slow, with its value repeated": lambda model: (
        model.stream.reporting.cleaning.repeat_steps[0] > 1
    ),
    "lone wild values, which are ignored": lambda model: model.stream.reporting.glitches,
    "constant, so any change raises an incident": lambda model: (
        not model.stream.reporting.resolution
    ),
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


def describe_stream(fit: Fit, model: StreamModel) -> str:
    names = [fit.models[peer].stream.name for peer in model.peers]
    peers = list_names([name for name in names if name != model.stream.name], 3)
    traits = [trait.replace("other streams", peers) for trait, has in _TRAITS.items() if has(model)]
    if model.stream.set_aside:
        traits.append(f"{counted(len(model.stream.set_aside), 'unusual spell')} set aside")
    return "; ".join([*([] if model.steadiness is UNPROVEN else [model.steadiness.name]), *traits])


def _left_out(left_out: Mapping[str, str]) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    if left_out:
        yield f"Left out {counted(len(left_out), 'stream')}:"
    yield from listed([f"{list_names(names)}: {reason}" for reason, names in by_reason.items()])


def _learnt(fit: Fit) -> Iterator[str]:
    yield f"Watching {counted(len(fit.models), 'stream')}."
    for trait, has in _TRAITS.items():
        if names := [model.stream.name for model in fit.models if has(model)]:
            yield f"  {trait}: {list_names(names, 3)}"
    cyclic = any(model.stream.expected is not None for model in fit.models)
    if cyclic and fit.bundle.conditioning is not None:
        yield f"  Cycles follow the clock in {fit.bundle.conditioning.timezone} (--timezone)."


def _set_aside(fit: Fit) -> Iterator[str]:
    times = fit.grid.times
    found = [
        f"{printable(model.stream.name)}, {format_time(times[rows.start])} to "
        f"{format_time(times[rows.stop - 1])}"
        for model in fit.models
        for rows in model.stream.set_aside
    ]
    if found:
        yield f"Set aside {counted(len(found), 'spell')}, unlike the rest of that stream:"
    yield from listed(found)
    in_any = np.zeros(times.size, np.bool_)
    for rows in (rows for model in fit.models for rows in model.stream.set_aside):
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
    if 2 * sum(model.steadiness is RESTLESS for model in fit.models) > len(fit.models):
        yield "  Most streams are restless. Such plants can have a few times as many."


def _peaks(fit: Fit) -> Iterator[str]:
    if fit.peaks:
        yield (
            "A few sharp changes in the history make the monitor much less sensitive. If these "
            "were faults, leave them out with --skip and fit again:"
        )
    for row, stream in fit.peaks:
        name = printable(fit.models[stream].stream.name)
        yield f"  {name}, shortly before {format_time(fit.grid.times[row] + fit.bundle.period_s)}"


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
    if names := [model.stream.name for model in fit.models if model.steadiness is RESTLESS]:
        yield (
            f"Restless in this history: {list_names(names, 3)}. In such a stream a change within "
            f"its usual range is adopted as normal after {_time(fit, 1 / RESTLESS.following)} or "
            "so. A larger one keeps its incident open until the value is back, or adopt_after."
        )


def _shortfalls(fit: Fit, trial: Trial) -> Iterator[str]:
    steps, period_s = int(fit.used.sum()), fit.bundle.period_s
    needed = max(LEAST_ALARMS * fit.bundle.arl0, LEAST_STEPS)
    if steps < needed:
        yield (
            f"Warning: the history is too short to back this budget, so false alarms may come more "
            f"often. It has {_time(fit, steps)} of readings; add {_time(fit, needed - steps)} and "
            "fit again."
        )
    if steps < LEAST_STEPS:
        yield (
            f"  With less than {_time(fit, LEAST_STEPS)}, only sharp changes are looked for, and "
            f"a moderate one is adopted as normal after {_time(fit, 1 / UNPROVEN.following)} or so."
        )
    span_s = fit.grid.times[-1] - fit.grid.times[0] + period_s
    for cycle in (DAY, WEEK):
        if span_s < cycle.least_span_s and cycle.length_s < 2 * fit.bundle.arl0 * period_s:
            more = describe_duration(cycle.least_span_s - span_s)
            yield f"Learning a {cycle.name} cycle, if the site has one, takes {more} more history."
    folds = np.bincount(np.cumsum(fit.used)[trial.false_alarms] * FOLDS // (steps + 1), minlength=1)
    if FOLDS * bdtrc(folds.max() - 1, folds.sum(), 1 / FOLDS) < 0.01:
        yield (
            f"Warning: the history is unstable, so it may not back the budget: {folds.max():,} of "
            f"its {folds.sum():,} incidents fall in one fifth of it. If that time was not healthy, "
            f"leave it out with --skip. If it was, add {_time(fit, steps)} more and fit again."
        )


def _time(fit: Fit, steps: float) -> str:
    return describe_duration(steps * fit.bundle.period_s)
