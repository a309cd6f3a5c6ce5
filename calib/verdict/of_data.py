"""What a fit and a replay are both judged by: what the data holds, and the incidents in it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median_high

from calib.lines import Line
from calib.replay import Incident, Trace
from calib.tally import Stream
from calib.verdict import snippets
from calib.verdict.findings import Finding, Trust
from edged.detect.calibration import Bundle
from edged.text import printable
from edged.units import counted, describe_duration

LEAST_ALARMS = 3
"""Data tests the budget if it is long enough for so many false alarms."""
_FEWEST_TO_BLAME, _FEWEST_TO_CONDEMN = 3, 5


def blind_spots(trace: Trace, streams: Sequence[Stream], data_period_s: float) -> Iterator[Finding]:
    missing = [one.name for one in streams if not one.readings]
    silent = [one.name for one in streams if one.silent_since is not None]
    patchy = [one.name for one in streams if one.is_patchy and one.silent_since is None]
    trust = Trust.UNKNOWN if 2 * len(missing + silent + patchy) >= len(streams) else Trust.PARTLY
    if missing:
        yield Finding(
            trust,
            Line("Missing from the data, so not watched", missing),
            "Export these too. If one has a new name, rename its column.",
        )
    if silent:
        yield Finding(
            trust,
            Line("The readings of these stop well before the end", silent),
            "Check those sensors, and the export. If one is gone for good, fit without it:",
            snippets.exclude(silent[0]),
        )
    if patchy:
        yield Finding(
            trust,
            Line("Mostly gaps, with under half of their usual readings", patchy),
            "Unless they only send on a change, check the export, or choose a time in which they "
            "reported. Nothing is seen in a gap.",
        )
    span_s = trace.times[-1] - trace.times[0] + trace.period_s
    held_s = len(trace.times) * max(trace.period_s, data_period_s)
    if 2 * held_s < span_s:
        held = describe_duration(held_s)
        yield Finding(
            Trust.PARTLY,
            Line(f"The data is mostly gaps: it covers {held} out of {describe_duration(span_s)}."),
            "Unless the plant was off in between, export the rest too.",
        )
    if not any(one.highest > one.lowest for one in streams):
        yield Finding(
            Trust.UNKNOWN,
            Line("No stream ever changes its value."),
            "Check that the export holds live readings, from a time when the plant ran.",
        )


def overrun(count: int, allowed: float) -> Trust:
    """Judge so many false alarms. Some more than the budget allows can be chance."""
    if count <= 1.25 * allowed:
        return Trust.YES
    # Poisson's tail. A replay does without scipy, whose import hangs where memory is short.
    logs = (n * math.log(allowed) - allowed - math.lgamma(n + 1) for n in range(count))
    chance = 1 - sum(map(math.exp, logs))
    if chance < 0.01 and count > max(2 * allowed, _FEWEST_TO_CONDEMN - 1):
        return Trust.NO
    return Trust.PARTLY if chance < 0.1 else Trust.YES


def every(bundle: Bundle) -> str:
    return f"every {describe_duration(bundle.arl0 * bundle.period_s).removeprefix('1 ')}"


def about(allowed: float) -> str:
    if allowed < 0.1:
        return "fewer than 0.1"
    return f"about {allowed:,.{0 if allowed >= 10 else 1}f}"


def worst_offender(incidents: Sequence[Incident]) -> Iterator[Finding]:
    """Point at the stream that causes the most of these, if it causes several."""
    for name, count in Counter(one.cause for one in incidents).most_common(1):
        if count < _FEWEST_TO_BLAME:
            return
        told = [one.streams[name] for one in incidents if one.cause == name]
        offs = [
            abs(one["value"] - one["expected"])
            for one in told
            if one["change"] in ("up", "down") and None not in (one["value"], one["expected"])
        ]
        what = f"{printable(name)} caused {count:,} of {counted(len(incidents), 'incident')}."
        action = "Look at that sensor first."
        if 2 * len(offs) > count and (usual := median_high(offs)):
            action += f" It was typically {usual:.2g} off. If that does not matter, configure:"
            snippet = snippets.stream_rule(name, min_change=float(f"{1.5 * usual:.2g}"))
        else:
            action += " If its changes do not matter, leave it out:"
            snippet = snippets.exclude(name)
        yield Finding(Trust.YES, Line(what), action, snippet)
