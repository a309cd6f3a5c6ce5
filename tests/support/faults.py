"""Values with faults in them, and the alarms that a monitor makes of them."""

import numpy as np

from edged import Monitor


def healthy(steps, streams, seed=0):
    return np.random.default_rng(seed).standard_normal((steps, streams))


def events(bundle_or_monitor, values):
    """Return each (step, event)."""
    is_monitor = isinstance(bundle_or_monitor, Monitor)
    monitor = bundle_or_monitor if is_monitor else Monitor(bundle_or_monitor)
    return [(result.step, result.event) for result in map(monitor.step, values) if result.event]


def spans(bundle_or_monitor, values):
    """Return each alarm's (raised, cleared). One that stays open ends at infinity."""
    found = events(bundle_or_monitor, values)
    raised = [step for step, event in found if event.state == "raised"]
    cleared = [step for step, event in found if event.state == "cleared"]
    return list(zip(raised, [*cleared, np.inf], strict=False))


def named(event):
    return sorted(cause.index for cause in event.causes)
