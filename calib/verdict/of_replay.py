"""The verdict on a replay."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

import numpy as np

from calib.history import History
from calib.lines import Line
from calib.replay import Trace
from calib.replay_summary import local_time
from calib.score import Score
from calib.seen import Seen, find_seen
from calib.tally import Stream
from calib.verdict import snippets
from calib.verdict.findings import Finding, Trust, Verdict
from calib.verdict.of_data import LEAST_ALARMS, about, blind_spots, every, overrun, worst_offender
from edged.detect.calibration import Bundle
from edged.ingest.means import rougher_than_fitted
from edged.kernels.arrays import Flags
from edged.model.learnt import STEADY_AFTER
from edged.text import printable
from edged.units import counted, describe_duration

_MOST_IN_ALARM = 0.25


def judge_replay(
    history: History,
    bundle: Bundle,
    trace: Trace,
    streams: Sequence[Stream],
    score: Score | None,
    zone: tzinfo,
) -> Verdict:
    """Only steps that the bundle has not seen, and that are in no known event, test the budget."""
    seen = find_seen(trace.matched, bundle)
    judged = ~seen.rows & (score.healthy if score else True)
    steps = float(judged.sum()) * max(one.heard for one in streams)
    needed = max(LEAST_ALARMS * bundle.arl0, STEADY_AFTER if trace.learning else 0)
    findings = [*_seen(seen, bundle, trace, zone, enough=steps >= needed)]
    if not seen.rows.all():
        findings += _too_short(steps, needed, bundle)
        findings += _false_alarms(trace, bundle, judged, score, enough=steps >= needed)
        findings += _long_alarms(trace, judged, score)
    findings += [*_unlike(history, bundle, trace), *blind_spots(trace, streams, history.period_s)]
    findings += _missed(score) if score else ()
    return Verdict([*findings, *worst_offender(score.false_alarms if score else trace.incidents)])


def _seen(
    seen: Seen, bundle: Bundle, trace: Trace, zone: tzinfo, *, enough: bool
) -> Iterator[Finding]:
    if not seen.rows.any():
        return
    first, last = (local_time(t, zone, trace.period_s) for t in trace.times[seen.rows][[0, -1]])
    which = "This is" if seen.rows.all() else f"Part of this, from {first} to {last}, is"
    yield Finding(
        Trust.PARTLY if enough else Trust.UNKNOWN,
        Line(
            f"{which}{'' if seen.sure else ', by its dates,'} the data that the bundle was learnt "
            "from. A bundle is calm on what it has seen, so that does not count as a test."
        ),
        f"Replay readings from after {local_time(bundle.end_time, zone, trace.period_s)}. If you "
        "have no others, replay these without the bundle, learning as it goes:",
        f"--learn --false-alarm-every {snippets.duration(bundle.arl0 * bundle.period_s)}",
    )


def _too_short(steps: float, needed: float, bundle: Bundle) -> Iterator[Finding]:
    if steps < needed:
        has, more = (describe_duration(one * bundle.period_s) for one in (steps, needed - steps))
        yield Finding(
            Trust.UNKNOWN,
            Line(
                f"The data is too short to test a budget of one false alarm {every(bundle)}: "
                f"it has {has + ' of' if steps else 'no'} readings to judge by."
            ),
            f"Add at least {more} of healthy readings, and replay again.",
        )


def _false_alarms(
    trace: Trace, bundle: Bundle, judged: Flags, score: Score | None, *, enough: bool
) -> Iterator[Finding]:
    counted_ones = [one for one in trace.incidents if judged[one.raised] and not one.is_of_limit]
    allowed = judged.sum() / bundle.arl0
    trust = overrun(len(counted_ones), allowed)
    if trust == Trust.YES and not enough:
        return
    what = (
        f"{counted(len(counted_ones), 'false alarm' if score else 'incident')} in "
        f"{describe_duration(judged.sum() * bundle.period_s)}, where a budget of one false alarm "
        f"{every(bundle)} allows {about(allowed)}."
    )
    if len(counted_ones) < sum(judged[one.raised] for one in trace.incidents):
        what += " Those of your fixed limits do not count."
    if trust == Trust.YES:
        what += " The difference can be chance." if len(counted_ones) > allowed + 0.5 else ""
        action = "Nothing about false alarms."
        if not score:
            action += " To see whether it catches faults that you know of, list them in --events."
        yield Finding(trust, Line(what), action)
        return
    action = "Look at the incidents. If they were real faults, list their times in --events. "
    late = sum(2 * one.raised >= judged.size for one in counted_ones)
    if trace.learning and enough and late <= allowed / 2 + 1:
        what += f" Only {late:,} came in the second half, when it had learnt more."
        action += "If not, expect more at first, or start from a bundle that calib fit has made."
        snippet = ""
    elif trace.learning:
        longer = snippets.duration(4 * bundle.arl0 * bundle.period_s)
        action, snippet = f"{action}If not, try a longer budget:", f"--false-alarm-every {longer}"
    elif bundle.parameters is not None:
        action += "If not, the plant has changed: fit again on newer history, or replay with:"
        snippet = "--learn"
    else:
        action, snippet = f"{action}If not, make a new bundle from history with calib fit.", ""
    yield Finding(trust, Line(what), action, snippet)


def _long_alarms(trace: Trace, judged: Flags, score: Score | None) -> Iterator[Finding]:
    if judged.any() and (share := trace.in_alarm[judged].mean()) > _MOST_IN_ALARM:
        longest = max(trace.incidents, key=lambda one: np.count_nonzero(judged[one.rows]))
        yield Finding(
            Trust.NO if score else Trust.UNKNOWN,
            Line(f"An incident was open {share:.0%} of the {'healthy ' * bool(score)}time."),
            f"Look at {printable(longest.cause)}, which caused the longest. If that was a real "
            "fault, list its times in --events. If it is the new normal, fit again with it.",
        )


def _unlike(history: History, bundle: Bundle, trace: Trace) -> Iterator[Finding]:
    matched, period = trace.matched, describe_duration(bundle.period_s)
    if not 2 / 3 < history.period_s / bundle.period_s < 1.5:
        slower = history.period_s > bundle.period_s
        yield Finding(
            Trust.PARTLY if slower else Trust.YES,
            Line(
                f"The data has a reading about every {describe_duration(history.period_s)}, which "
                f"is not the bundle's period of {period}. A step takes each stream's latest "
                "reading, or has a gap."
            ),
            "Nothing, if the sensors send them so. Otherwise export the raw readings.",
        )
    scatters = bundle.made.get("scatter", {})
    if rougher := rougher_than_fitted(history.streams, scatters, bundle.period_s):
        yield Finding(
            Trust.NO,
            Line(
                f"The bundle's history probably holds means over {period}, not raw readings, which "
                f"brings false alarms. These jump about {np.median([*rougher.values()]):.1f} times "
                "as much here",
                list(rougher),
            ),
            "Export the history again with last in place of mean, or make one with calib record, "
            "and fit again. Or run without a bundle, and let the monitor learn.",
        )
    if matched.unknown and bundle.streams and not trace.learning:
        yield Finding(
            Trust.PARTLY,
            Line("Not in the bundle, so not watched", matched.unknown),
            "If they matter, fit again on history that has them.",
        )
    elif matched.unknown:
        yield Finding(
            Trust.PARTLY,
            Line(f"Beyond the {len(matched.names):,} slots, so not watched", matched.unknown),
            "Choose the streams with --include or --exclude.",
        )
    if trace.unlearnt:
        yield Finding(
            Trust.UNKNOWN if 2 * trace.unlearnt >= len(matched.names) else Trust.PARTLY,
            Line(
                f"At the end it had too few readings to watch {counted(trace.unlearnt, 'stream')}."
            ),
            "Replay a longer time.",
        )


def _missed(score: Score) -> Iterator[Finding]:
    events, missed = len(score.events), len(score.events) - len(score.delays_s)
    if missed:
        yield Finding(
            Trust.NO if 2 * missed > events else Trust.PARTLY,
            Line(f"It missed {missed:,} of {counted(events, 'known event')}."),
            "Check that a watched stream shows them. If one does, choose a shorter "
            "--false-alarm-every, or give it a fixed high or low in [[monitor.stream]].",
        )
    if score.outside:
        yield Finding(
            Trust.YES if events else Trust.PARTLY,
            Line(f"Not scored, as outside the data: {counted(score.outside, 'event')}."),
            "If that is a surprise, check --timezone.",
        )
