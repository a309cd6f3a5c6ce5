"""The verdict on a fit: what its history backs, and where it falls short."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc

from calib.fitting.fit import Fit
from calib.fitting.sensitivity import WITHIN_STEPS, Sensitivity
from calib.fitting.trial import Trial
from calib.lines import Line
from calib.tally import Stream
from calib.verdict import Finding, Trust, Verdict, snippets
from calib.verdict.of_data import LEAST_ALARMS, about, blind_spots, every, overrun, worst_offender
from edged.learn.cycles import LEAST_SPANS_S
from edged.learn.sample import LEAST_VALUES
from edged.model.clock import DAY_S, WEEK_S
from edged.model.learnt import STEADY_AFTER
from edged.text import printable
from edged.units import counted, describe_duration, format_time

_FEW_STRETCHES = 4
_PARTS = 5
_STEPS_AROUND_A_PEAK = 30


def judge_fit(
    fit: Fit,
    trial: Trial,
    streams: Sequence[Stream],
    sensitivity: Sensitivity,
    few: Sequence[str],
    data_period_s: float,
) -> Verdict:
    """`few` are the streams that had too few readings to learn from."""
    doubts = [
        *_too_fast(fit, data_period_s),
        *_too_short(fit),
        *_too_many(fit, trial),
        *_unstable(fit, trial),
        *_spells(fit),
        *_restless(fit),
        *_cycles(fit),
        *blind_spots(trial.trace, streams, data_period_s),
        *_unlearnt(fit, few),
        *_unwatched(fit),
    ]
    # The budget is promised here alone, and only if nothing would take the promise back.
    promise = [] if doubts else [_promise(fit)]
    false = [one for one in trial.trace.incidents if one.raised in trial.false_alarms]
    return Verdict(
        [*doubts, *promise, *_insensitive(fit, sensitivity), *_peaks(fit), *worst_offender(false)]
    )


def _promise(fit: Fit) -> Finding:
    return Finding(
        Trust.YES,
        Line(
            f"Expect about one false alarm {every(fit.bundle)}, while the plant "
            f"behaves as in these {fit.duration(fit.used.sum())}."
        ),
        "Before you rely on it, run calib replay on later readings, which it has not seen.",
    )


def _too_fast(fit: Fit, data_period_s: float) -> Iterator[Finding]:
    if data_period_s > 2 * fit.bundle.period_s:
        yield Finding(
            Trust.UNKNOWN,
            Line(
                f"The period of {fit.duration(1)} is far shorter than the data's, which is "
                f"{describe_duration(data_period_s)}, so most steps have no reading."
            ),
            "If the sensors send more often, export the raw readings. Otherwise fit again with:",
            f"--period {data_period_s:.12g}s",
        )


def _too_short(fit: Fit) -> Iterator[Finding]:
    steps = int(fit.used.sum())
    needed = max(LEAST_ALARMS * fit.bundle.arl0, STEADY_AFTER)
    if steps >= needed:
        return
    what = (
        "The history is too short to back this budget: false alarms may come more often than "
        f"{every(fit.bundle)}."
    )
    action = f"It has {fit.duration(steps)} of readings; add {fit.duration(needed - steps)} and "
    if steps < STEADY_AFTER:
        what += (
            f" With less than {fit.duration(STEADY_AFTER)}, only sharp changes are looked for, and "
            "a moderate one is soon taken as normal."
        )
        action += "fit again. Or let the gateway go on learning from this bundle:"
        snippet = snippets.KEEP_LEARNING
    else:
        action += "fit again. Or choose a budget that it can back:"
        longest = snippets.duration(steps / LEAST_ALARMS * fit.bundle.period_s)
        snippet = f"--false-alarm-every {longest}"
    yield Finding(Trust.UNKNOWN, Line(what), action, snippet)


def _too_many(fit: Fit, trial: Trial) -> Iterator[Finding]:
    count, allowed = trial.false_alarms.size, fit.used.sum() / fit.bundle.arl0
    if trust := overrun(count, allowed):
        yield Finding(
            trust,
            Line(
                f"Its own history raises {counted(count, 'incident')}, where the budget allows "
                f"{about(allowed)}."
            ),
            "Look at the incidents. Leave out those that were real faults with --skip FROM..TO.",
        )


def _unstable(fit: Fit, trial: Trial) -> Iterator[Finding]:
    steps = int(fit.used.sum())
    part_of = np.cumsum(fit.used)[trial.false_alarms] * _PARTS // (steps + 1)
    parts = np.bincount(part_of, minlength=1)
    if _PARTS * bdtrc(parts.max() - 1, parts.sum(), 1 / _PARTS) < 0.01:
        first, last = fit.times[trial.false_alarms[part_of == parts.argmax()][[0, -1]]]
        margin = _STEPS_AROUND_A_PEAK * fit.bundle.period_s
        yield Finding(
            Trust.UNKNOWN,
            Line(
                f"The history is unstable, so it may not back the budget: {parts.max():,} of its "
                f"{parts.sum():,} incidents fall in one fifth of it."
            ),
            f"If that time was healthy, add {fit.duration(steps)} more and fit again. If not, "
            "leave it out:",
            snippets.skip(first - margin, last + margin),
        )


def _spells(fit: Fit) -> Iterator[Finding]:
    in_any = np.zeros(fit.times.size, np.bool_)
    for rows in (rows for stretches in fit.set_aside for rows in stretches):
        in_any[rows] = True
    separate = np.count_nonzero(np.diff(in_any, prepend=False)[in_any])
    if separate > max(fit.used.sum() / fit.bundle.arl0, _FEW_STRETCHES):
        yield Finding(
            Trust.PARTLY,
            Line(
                f"Unusual spells came at {separate} separate times, and were not learnt as normal. "
                "If they are normal here, their like will bring more false alarms than you chose."
            ),
            'Look at those under "Set aside" below. If they were no faults, add more history.',
        )


def _restless(fit: Fit) -> Iterator[Finding]:
    if fit.parameters.restless:
        yield Finding(
            Trust.PARTLY,
            Line(
                "Most streams wander, as with the weather or with use. So only sharp changes are "
                "looked for, and one within a stream's usual range is soon taken as normal. A new "
                "season can bring a few times as many incidents."
            ),
            "Let the gateway follow the season, and look for slow changes too:",
            snippets.KEEP_LEARNING,
        )


def _cycles(fit: Fit) -> Iterator[Finding]:
    period_s = fit.bundle.period_s
    span_s = fit.times[-1] - fit.times[0] + period_s
    cycles = zip(("daily", "weekly"), (DAY_S, WEEK_S), LEAST_SPANS_S, strict=True)
    wanting = {
        name: describe_duration(least_s - span_s)
        for name, length_s, least_s in cycles
        if span_s < least_s and length_s < 2 * fit.bundle.arl0 * period_s
    }
    if wanting:
        more = ", and ".join(f"{more} of history for the {name}" for name, more in wanting.items())
        yield Finding(
            Trust.PARTLY,
            Line(f"The history is too short to learn a {' or a '.join(wanting)} cycle."),
            f"If the site has one, add {more} cycle.",
        )


def _unwatched(fit: Fit) -> Iterator[Finding]:
    if fit.unwatched:
        yield Finding(
            Trust.PARTLY,
            Line("Not watched, as they are in too little of the history", fit.unwatched),
            "Fit again when they are in a ninth of it. Or let the gateway learn them:",
            snippets.KEEP_LEARNING,
        )


def _unlearnt(fit: Fit, few: Sequence[str]) -> Iterator[Finding]:
    if few:
        yield Finding(
            Trust.UNKNOWN if len(few) >= len(fit.names) else Trust.PARTLY,
            Line(f"Not watched, with fewer than {LEAST_VALUES} readings to learn from", few),
            "If they matter, add history that has them. If not, say so:",
            snippets.exclude(few[0]),
        )


def _insensitive(fit: Fit, sensitivity: Sensitivity) -> Iterator[Finding]:
    blind, within = sensitivity.blind, fit.duration(WITHIN_STEPS)
    if sensitivity.catches == []:
        yield Finding(
            Trust.NO,
            Line(
                f"Even a very large change that was added to the history went unseen for {within}."
            ),
            "Leave out any faults with --skip, or choose a shorter --false-alarm-every.",
        )
    if not blind:
        return
    ranges = {one: fit.range_of(one) for one in blind}
    # Healthy readings will go a little beyond those of the history.
    low, high = ranges[blind[0]]
    margin = (high - low) / 5
    low, high = (
        round(x, 1 - math.floor(math.log10(margin))) for x in (low - margin, high + margin)
    )
    tried = f" Only the {sensitivity.tried} likeliest streams were tried." * sensitivity.has_untried
    yield Finding(
        Trust.NO if 2 * len(blind) > len(fit.names) else Trust.PARTLY,
        Line(
            f"In {counted(len(blind), 'stream')}, the smallest change that it can catch is outside "
            f"the whole range of the history: a shift to its far end went unseen for {within}."
            f"{tried}",
            items=[
                Line(f"{printable(fit.names[one])}, which ranges from {a:.6g} to {b:.6g}")
                for one, (a, b) in ranges.items()
            ],
        ),
        "Add history, or choose a shorter --false-alarm-every. Or set the limits that such a "
        "stream must keep to, like these:",
        snippets.stream_rule(fit.names[blind[0]], low=low, high=high),
    )


def _peaks(fit: Fit) -> Iterator[Finding]:
    if not fit.peaks:
        return
    period_s = fit.bundle.period_s
    margin, times = _STEPS_AROUND_A_PEAK * period_s, [fit.times[row] for row, _ in fit.peaks]
    items = [
        Line(f"{printable(fit.names[stream])}, shortly before {format_time(time + period_s)}")
        for (_, stream), time in zip(fit.peaks, times, strict=True)
    ]
    yield Finding(
        Trust.PARTLY,
        Line(
            "A few sharp changes in the history make their streams much less sensitive:", (), items
        ),
        "If they were faults, fit again without those times:",
        " ".join(dict.fromkeys(snippets.skip(time - margin, time + margin) for time in times)),
    )
