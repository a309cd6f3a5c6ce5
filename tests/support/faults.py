"""Values with faults in them, and the incidents and alarms that a monitor makes of them."""

from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from edged import Monitor


def healthy(steps, streams, seed=0):
    return np.random.default_rng(seed).standard_normal((steps, streams))


def events(bundle_or_monitor, values):
    """Return each (step, event) of the alarm."""
    monitor = _monitor(bundle_or_monitor)
    return [(result.step, result.event) for result in map(monitor.step, values) if result.event]


def spans(bundle_or_monitor, values):
    """Return each alarm's (raised, cleared). One that stays open ends at infinity."""
    found = events(bundle_or_monitor, values)
    raised = [step for step, event in found if event.state == "raised"]
    cleared = [step for step, event in found if event.state == "cleared"]
    return list(zip(raised, [*cleared, np.inf], strict=False))


@dataclass
class Life:
    """One incident: each (step, event), and the steps at which it was raised and cleared."""

    raised: int
    cleared: float = np.inf
    events: list = field(default_factory=list)

    @property
    def first(self):
        """The stream that it blamed when it was raised."""
        return self.events[0][1].causes[0].index

    @property
    def last(self):
        return self.events[-1][1]


def lives(bundle_or_monitor, values, times=None):
    """Return the incidents that have news in these steps, in the order of their first."""
    monitor, found = _monitor(bundle_or_monitor), {}
    for result in map(monitor.step, values, repeat(None) if times is None else times.tolist()):
        for event in result.incidents:
            life = found.setdefault(event.id, Life(event.raised_at))
            life.events.append((result.step, event))
            life.cleared = result.step if event.state == "cleared" else np.inf
    return list(found.values())


def _monitor(bundle_or_monitor):
    is_monitor = isinstance(bundle_or_monitor, Monitor)
    return bundle_or_monitor if is_monitor else Monitor(bundle_or_monitor)


def named(event):
    return sorted(cause.index for cause in event.causes)
