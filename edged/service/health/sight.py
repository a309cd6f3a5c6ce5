"""Whether one monitor sees its streams. It is told its counts now and then, and has no clock."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from edged.service.health.problems import Problem
from edged.service.tally import FIXES

_PERIODS, _SLACK_S = 3, 15.0
_SHORTEST_SPAN_S, _FEWEST_DROPS = 10.0, 10
# These befall a reading that has been decoded, and so counted.
_AFTER_DECODING = ("unknown_stream", "no_free_slot", "late", "future", "no_time")
# A wide filter brings these from devices that nobody meant to watch.
_OF_STRANGERS = ("unknown_stream", "no_value", "not_a_number")
NOTHING_FIX = "run `edged check`; see that the broker's access list lets us read its topics"


@dataclass(frozen=True, slots=True)
class Counts:
    """Of a monitor, since it started."""

    readings: int
    dropped: Counter[str]
    own_dropped: Counter[str]
    """Those that are known to be of its own streams."""
    steps: int
    period_s: float
    usual_s: float
    """The wait for a reading of its quickest stream, as far as that is known."""
    silent_after_s: float
    mostly_silent: bool
    excused: bool
    """It need hear nothing: its streams report by exception, or are usually off now."""
    listening: bool = False
    """It has yet to choose its period, and so takes no steps."""
    mostly_free: bool = False
    """It has no names to miss, and most of the slots that it was given are empty."""

    @property
    def wanted(self) -> int:
        return self.readings - self.dropped["unknown_stream"]


class Sight:
    def __init__(self, monitor: str, counts: Counts, now: float) -> None:
        self._monitor = monitor
        self._last = self._judged = counts
        self._heard_at = self._stepped_at = self._judged_at = now
        self._dropping: Problem | None = None

    def problems(self, counts: Counts, now: float) -> list[Problem]:
        before, self._last = self._last, counts
        if counts.wanted != before.wanted or counts.excused:
            self._heard_at = now
        if counts.steps != before.steps or counts.listening:
            self._stepped_at = now
        self._judge_drops(counts, now)
        return list(self._found(counts, now))

    def _found(self, counts: Counts, now: float) -> Iterator[Problem]:
        name, quiet_s, idle_s = self._monitor, now - self._heard_at, now - self._stepped_at
        overdue = quiet_s > max(_PERIODS * counts.usual_s + _SLACK_S, counts.silent_after_s)
        deaf = overdue and (counts.mostly_silent or not counts.wanted)
        if dropping := self._dropping:
            is_missed = counts.mostly_silent or deaf
            yield replace(dropping, fails=True, is_harmless=False) if is_missed else dropping
        elif deaf:
            text = f"Monitor {name} has had no reading for {quiet_s:.0f} s."
            yield Problem("nothing_heard", text, NOTHING_FIX, name)
        if idle_s > _PERIODS * counts.period_s + _SLACK_S:
            text = f"Monitor {name} has taken no step for {idle_s:.0f} s."
            yield Problem("stalled", text, "run `edged check`", name)

    def _judge_drops(self, counts: Counts, now: float) -> None:
        """Judge a span that is long enough for every usual reading to have come."""
        before, span_s = self._judged, now - self._judged_at
        whole = span_s >= _PERIODS * counts.usual_s or (
            (counts.steps - before.steps) * counts.period_s >= _PERIODS * counts.usual_s
        )
        if span_s < _SHORTEST_SPAN_S or not whole:
            return
        dropped = counts.dropped - before.dropped
        refused = sum(dropped[reason] for reason in _AFTER_DECODING)
        lost, kept = dropped.total(), max(0, counts.readings - before.readings - refused)
        if kept < lost < _FEWEST_DROPS:
            return  # too few to go by
        self._judged, self._judged_at, self._dropping = counts, now, None
        if lost <= kept:
            return
        suspects = dropped if counts.mostly_free else counts.own_dropped - before.own_dropped
        ours = Counter({key: n for key, n in suspects.items() if key not in _OF_STRANGERS})
        [(reason, _)] = (ours if ours.total() > kept else dropped).most_common(1)
        text = (
            f"Monitor {self._monitor} drops {lost / (lost + kept):.0%} of its readings, "
            f"mostly as {reason}."
        )
        fix = FIXES.get(reason, "run `edged check`")
        fails = ours.total() > kept
        is_harmless = bool(kept) and not fails and reason in _OF_STRANGERS
        self._dropping = Problem(
            "readings_dropped", text, fix, self._monitor, fails, is_harmless=is_harmless
        )
