"""A replay in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from statistics import median

from calib.history import History
from calib.history.notes import FEW_NAMES, first_few
from calib.lines import Line
from calib.replay import Incident, Trace
from calib.score import Score
from calib.tally import Stream
from edged import wording
from edged.kernels.arrays import Floats
from edged.text import printable
from edged.units import counted, describe_duration, format_time

_EPOCH = datetime.fromtimestamp(0, UTC)
_ENDINGS = {"recovered": "recovered", "adopted": "adopted as normal", "silent": "fell silent"}


def local(time: float, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(seconds=time)).astimezone(zone)


def local_time(time: float, zone: tzinfo, period_s: float) -> str:
    moment = local(time, zone)
    return f"{moment:%Y-%m-%d %H:%M}" + (f":{moment:%S}" if period_s % 60 else "")


def describe_reading(history: History, times: Floats, period_s: float) -> Line:
    return Line(
        f"Read {counted(history.readings, 'reading')} of {counted(len(history.streams), 'stream')}"
        f", from {format_time(times[0])} to {format_time(times[-1])}: "
        f"{counted(len(times), 'step')} of {describe_duration(period_s)}."
    )


def describe_notes(history: History) -> Iterator[Line]:
    for note in history.notes:
        behind = history.behind_notes.get(note, ())
        yield Line(note, items=[Line(printable(one, len(one)), aside=True) for one in behind])


def describe_left_out(left_out: Mapping[str, str]) -> Iterator[Line]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    if left_out:
        items = [
            Line(f"{first_few(names)}: {why}") if len(names) <= FEW_NAMES else Line(why, names)
            for why, names in by_reason.items()
        ]
        yield Line(f"Left out {counted(len(left_out), 'stream')}:", items=items)


def describe_incidents(trace: Trace, streams: Sequence[Stream], zone: tzinfo) -> Iterator[Line]:
    """The report has these in sections of their own."""
    if causes := [one for one in streams if one.caused]:
        items = [Line(f"{len(one.caused):>4,}  {printable(one.name, 200)}") for one in causes]
        yield Line("Streams, by the incidents that they caused:", items=items)
    if others := [one.name for one in streams if not one.caused]:
        yield Line("Streams that caused none", others, aside=True)
    count = counted(len(trace.incidents), "incident")
    if not trace.incidents:
        yield Line("No incidents.")
        return
    yield Line(
        f"{count}; in alarm {trace.in_alarm.mean():.1%} of the time. Times are in {zone}.",
        items=[_describe_incident(one, trace, zone) for one in trace.incidents],
    )


def describe_score(score: Score, period_s: float, zone: tzinfo) -> Iterator[Line]:
    events = [
        Line(f"{local_time(one.start, zone, period_s)}  {one.verdict}") for one in score.events
    ]
    yield Line(describe_catches(score), items=events)
    if score.healthy.any():
        yield Line(describe_false_alarms(score, period_s))


def describe_catches(score: Score) -> str:
    delays = score.delays_s
    typical = f"; the typical delay is {describe_duration(median(delays))}" if delays else ""
    return f"Caught {len(delays):,} of {counted(len(score.events), 'event')}{typical}."


def describe_false_alarms(score: Score, period_s: float) -> str:
    steps = int(score.healthy.sum())
    return (
        f"{counted(len(score.false_alarms), 'false alarm')} in "
        f"{describe_duration(steps * period_s)} of healthy time; "
        f"in alarm {score.healthy_in_alarm / steps:.1%} of that time."
    )


def describe_course(incident: Incident, trace: Trace) -> str:
    if incident.cleared is None:
        return "until the end"
    lasted = describe_duration(trace.times[incident.cleared] - trace.times[incident.raised])
    return f"for {lasted}, then {_ENDINGS[incident.messages[-1].payload['reason']]}"


def _describe_incident(incident: Incident, trace: Trace, zone: tzinfo) -> Line:
    raised = local_time(trace.times[incident.raised], zone, trace.period_s)
    fault = wording.fault([incident.streams[incident.cause]], 1, zone)
    others = list(incident.streams)[1:]
    text = f"{raised}  {describe_course(incident, trace)}: {fault}"
    return Line(f"{text}; also changed" if others else text, others)
