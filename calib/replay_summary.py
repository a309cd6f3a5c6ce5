"""A replay in plain words."""

from collections.abc import Iterator
from statistics import median

from calib.history import History
from calib.history.notes import counted, listed
from calib.replay import Incident, Trace
from calib.score import Score
from edged.detect.calibration import Bundle
from edged.ingest.means import warn_of_means
from edged.kernels.arrays import Floats
from edged.text import list_names
from edged.units import describe_duration, format_time

_ENDINGS = {"recovered": "recovered", "adopted": "adopted as normal", "silent": "fell silent"}


def describe_reading(history: History, times: Floats, period_s: float) -> str:
    return (
        f"Read {counted(history.readings, 'reading')} of {counted(len(history.streams), 'stream')}"
        f", from {format_time(times[0])} to {format_time(times[-1])}: "
        f"{counted(len(times), 'step')} of {describe_duration(period_s)}."
    )


def describe_replay(history: History, bundle: Bundle, trace: Trace) -> Iterator[str]:
    matched, times = trace.matched, trace.times
    yield describe_reading(history, times, bundle.period_s)
    yield from history.notes
    if not 2 / 3 < history.period_s / bundle.period_s < 1.5:
        yield (
            f"The data has a reading about every {describe_duration(history.period_s)}, which is "
            "not the bundle's period. A step takes each stream's latest reading, or has a gap."
        )
    if warning := warn_of_means(history.streams, bundle.made.get("scatter", {}), bundle.period_s):
        yield warning
    if history.left_out:
        yield f"Left out of the data: {list_names(list(history.left_out))}."
    if matched.missing:
        yield f"Missing from the data, so not watched: {list_names(matched.missing)}."
    if matched.unknown:
        why = f"Beyond the {len(matched.names):,} slots"
        why = "Not in the bundle" if bundle.streams and not trace.learning else why
        yield f"{why}, so not watched: {list_names(matched.unknown)}."
    yield (
        f"{counted(len(trace.incidents), 'incident')}; "
        f"in alarm {trace.in_alarm.mean():.1%} of the time. "
        f"On healthy data the budget allows {_allowed(len(times), bundle)}."
    )
    yield from trace.learning
    yield from listed([_describe_incident(one, trace) for one in trace.incidents])


def describe_score(score: Score, bundle: Bundle) -> Iterator[str]:
    delays = score.delays_s
    typical = f"; the median delay is {describe_duration(median(delays))}" if delays else ""
    yield f"Caught {len(delays):,} of {counted(len(score.events), 'event')}{typical}."
    yield from listed([f"{format_time(event.start)}  {event.verdict}" for event in score.events])
    if score.outside:
        yield (
            f"Not scored, as outside the data: {counted(score.outside, 'event')}. "
            "If that is a surprise, check --timezone."
        )
    if score.healthy_steps:
        yield (
            f"{counted(len(score.false_alarms), 'false alarm')} in "
            f"{describe_duration(score.healthy_steps * bundle.period_s)} of healthy time, where "
            f"the budget allows {_allowed(score.healthy_steps, bundle)}; "
            f"in alarm {score.healthy_in_alarm / score.healthy_steps:.1%} of that time."
        )


def _allowed(steps: int, bundle: Bundle) -> str:
    expected = steps / bundle.arl0
    if expected < 0.1:
        return "fewer than 0.1"
    return f"about {expected:,.{0 if expected >= 10 else 1}f}"


def _describe_incident(incident: Incident, trace: Trace) -> str:
    raised = incident.messages[0].payload
    text = raised["text"].partition(": ")[2]
    if incident.cleared is None:
        return f"{raised['time']}  until the end: {text}"
    lasted = describe_duration(trace.times[incident.cleared] - trace.times[incident.raised])
    reason = incident.messages[-1].payload["reason"]
    return f"{raised['time']}  for {lasted}, then {_ENDINGS[reason]}: {text}"
