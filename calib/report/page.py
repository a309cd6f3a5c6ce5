"""The report's sections, in order."""

import base64
import hashlib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from statistics import median

import numpy as np

from calib.replay import Trace
from calib.replay_summary import describe_catches, describe_false_alarms
from calib.report.account import Account
from calib.report.axis import Axis
from calib.report.charts import Bands, g_chart, value_chart
from calib.report.health import health_table
from calib.report.heat_map import heat_map
from calib.report.incidents import incident_list
from calib.report.markup import (
    Html,
    folded,
    joined,
    legend,
    rest_of,
    section,
    stream_name,
    table,
    tag,
)
from calib.report.prose import paragraph, verdict_section
from calib.score import Outcome, Score
from edged import __version__
from edged.errors import InputError
from edged.kernels.arrays import Flags
from edged.units import counted, describe_duration

_WORST_STREAMS = 6
_OPEN_EVENTS, _MOST_EVENTS = 10, 1000


def write_report(path: str | Path, title: str, account: Account, see_all: str) -> None:
    """`see_all` is the command that prints the lists for which the file has no room."""
    trace = account.trace
    axis = Axis(trace.times, trace.period_s, account.zone, slice(None))
    body = joined(_body(title, account, axis, see_all))
    style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    longest = max(map(len, trace.matched.names))
    page = (
        f'<!doctype html>\n<html lang="en" style="--longest-name:{longest}">'
        '<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{tag('title', title)}<style>{style}</style></head>\n"
        f"<body>{body}<script>{script}</script></body></html>\n"
    )
    try:
        Path(path).write_bytes(page.encode())
    except OSError as error:
        raise InputError(
            f"--report {path}: {error.strerror}; give a file in a folder that you may write to"
        ) from None


def _body(title: str, account: Account, axis: Axis, see_all: str) -> Iterator[Html]:
    trace, score = account.trace, account.score
    events: Bands = [("event", _during_events(trace, score))] if score and score.events else []
    bands: Bands = [*events, ("alarm", trace.in_alarm)]
    span = f"{axis.describe(trace.times[0])} to {axis.describe(trace.times[-1])}"
    steps = f"{counted(len(trace.times), 'step')} of {describe_duration(trace.period_s)}"
    yield tag("header", tag("h1", title), tag("p.about", f"{span} ({axis.zone}) · {steps}"))
    yield verdict_section(account.verdict, see_all)
    yield tag("dl.tiles", *_tiles(trace, score))
    yield section(
        "health",
        "Streams, by the incidents that they caused",
        "An incident is put down to the stream that it named first.",
        health_table(account, axis, see_all),
    )
    if trace.incidents:
        about = "Open one to see its streams against what was expected, from before the change."
        yield section("alarms", "Incidents", about, incident_list(account, axis, see_all))
    if score:
        yield _events(axis, score, see_all)
    yield section(
        "worst",
        "The worst streams, from start to end",
        "Their readings as they came, with every peak kept. Red marks their incidents.",
        tag("div.whole", *_worst_streams(account, axis, events)),
    )
    yield section(
        "map",
        "Which streams were unusual, and when",
        "A coloured row is one sensor. A coloured column is something that moved the whole plant.",
        tag("div.whole", heat_map(trace, axis, np.array([one.slot for one in account.streams]))),
    )
    notes = (paragraph(line, see_all) for line in account.notes)
    yield section("summary", "What was read and learnt", "", tag("div.summary", *notes))
    yield section(
        "overview",
        "Evidence of change",
        "G sums up how unusual the streams are. An incident is raised when it passes the limit.",
        tag("div.whole", g_chart(axis, trace.g, trace.h, bands)),
        _legend(axis, bands),
    )
    yield tag("footer", f"Written by calib {__version__}", data_times=_pointer_times(axis))


def _tiles(trace: Trace, score: Score | None) -> Iterator[Html]:
    def tile(label: str, figure: str, tone: str = "") -> Html:
        return tag(f"div.{tone}", tag("dt", label), tag("dd", figure))

    share = float(trace.in_alarm.mean())
    yield tile("Streams", f"{len(trace.matched.names):,}")
    yield tile("Incidents", f"{len(trace.incidents):,}", "bad" if trace.incidents else "")
    yield tile("Time in alarm", "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}")
    if score is None:
        return
    delays = score.delays_s
    tone = "good" if 0 < len(delays) == len(score.events) else "warn"
    yield tile("Events caught", f"{len(delays):,} of {len(score.events):,}", tone)
    yield tile("Typical delay", _delay(median(delays)) if delays else "–")
    yield tile("False alarms", f"{len(score.false_alarms):,}")


def _delay(seconds: float) -> str:
    return describe_duration(seconds) if seconds else "none"


def _during_events(trace: Trace, score: Score) -> Flags:
    flags = np.zeros(len(trace.times), bool)
    for event in score.events:
        first, end = np.searchsorted(
            trace.times, [event.start - trace.period_s, event.end], "right"
        )
        flags[first:end] = True
    return flags


def _legend(axis: Axis, bands: Bands) -> Html:
    keys = [("line", "G"), ("limit", "limit; the scale above it is squeezed")]
    keys += [
        (kind, "incident open" if kind == "alarm" else "known event") for kind, _ in bands[::-1]
    ]
    if len(axis.holes()):
        keys.append(("hole", "time without data, cut out"))
    return legend(keys)


def _events(axis: Axis, score: Score, see_all: str) -> Html:
    def verdict(event: Outcome) -> Html:
        if event.delay_s is None:
            return tag("span.badge.warn", event.verdict)
        return tag("span.badge" if event.already_open else "span.badge.good", event.verdict)

    about = describe_catches(score)
    if score.healthy.any():
        about += f" {describe_false_alarms(score, axis.period_s)}"
    rows = [
        (axis.describe(event.start), axis.describe(event.end), verdict(event))
        for event in score.events[:_MOST_EVENTS]
    ]
    listed = folded(
        rows, _OPEN_EVENTS, lambda some: table("events", ("Start", "End", "Outcome"), some)
    )
    rest = rest_of(len(rows), len(score.events), see_all)
    return section("events", "Known events", about, listed if rows else "", rest)


def _worst_streams(account: Account, axis: Axis, events: Bands) -> Iterator[Html]:
    for stream in [one for one in account.streams if one.readings][:_WORST_STREAMS]:
        named = np.zeros(len(axis.times), bool)
        for incident in stream.caused + stream.joined:
            named[incident.rows] = True
        note = tag("small", account.stream_notes.get(stream.name, ""))
        values = account.trace.matched.values_of(stream.slot)
        chart = value_chart(axis, stream.name, values, [*events, ("alarm", named)])
        yield tag("figure", tag("figcaption", stream_name(stream.name), note), chart)


def _pointer_times(axis: Axis) -> str:
    """Return the times that the script shows under the pointer, from left to right."""
    steps = len(axis.times)
    rows = np.arange(min(steps, 1000)) * steps // min(steps, 1000)
    return ",".join(axis.describe(time) for time in axis.times[rows])
