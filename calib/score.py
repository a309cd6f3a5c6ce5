"""Hold a replay's incidents against the events that are known to have happened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.replay import Incident, Trace
from edged.ingest.steps import start_of, tick_of
from edged.kernels.arrays import Flags
from edged.units import describe_duration

LATE_STEPS = 5
"""An alarm this soon after an event's end still catches it."""
RECOVERY_STEPS = 30
"""So many steps after an event count as neither faulty nor healthy."""


@dataclass(frozen=True)
class Outcome:
    start: float
    end: float
    delay_s: float | None
    """From the event's start to the first step in alarm. None if it was missed."""
    already_open: bool
    """Whether the alarm that caught it was raised before it began."""

    @property
    def verdict(self) -> str:
        if self.delay_s is None:
            return "missed"
        if self.already_open:
            return "an alarm was already open"
        return (
            f"caught after {describe_duration(self.delay_s)}" if self.delay_s else "caught at once"
        )


@dataclass(frozen=True)
class Score:
    events: list[Outcome]
    """Those that overlap the data."""
    outside: int
    false_alarms: list[Incident]
    healthy: Flags
    """The steps that are away from every event."""
    healthy_in_alarm: int

    @property
    def delays_s(self) -> list[float]:
        """Of the events that were caught."""
        return [event.delay_s for event in self.events if event.delay_s is not None]


def score(trace: Trace, events: Sequence[tuple[float, float]]) -> Score:
    times, period = trace.times, trace.period_s
    healthy = np.ones(len(times), bool)
    raised = {incident.raised for incident in trace.incidents}
    outcomes = []
    for start, end in sorted(events):
        first = int(np.searchsorted(times, start_of(tick_of(start, period), period)))
        after, late, recovered = np.searchsorted(
            times, end + period * np.array([0, LATE_STEPS, RECOVERY_STEPS]), "right"
        )
        healthy[first:recovered] = False
        if first >= after:
            continue
        hits = (first + np.flatnonzero(trace.in_alarm[first:late])).tolist()
        delay = max(0.0, float(times[hits[0]]) - start) if hits else None
        outcomes.append(Outcome(start, end, delay, bool(hits) and hits[0] not in raised))
    return Score(
        outcomes,
        outside=len(events) - len(outcomes),
        false_alarms=[incident for incident in trace.incidents if healthy[incident.raised]],
        healthy=healthy,
        healthy_in_alarm=int((healthy & trace.in_alarm).sum()),
    )
