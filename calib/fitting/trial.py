"""A fitted bundle tried on its own history, just as `calib replay` would on the same files."""

from dataclasses import dataclass

import numpy as np

from calib.fitting.fit import Fit
from calib.replay import Matched, Trace, replay
from edged.ingest.aligner import Steps
from edged.kernels.arrays import Integers


@dataclass(frozen=True)
class Trial:
    trace: Trace
    false_alarms: Integers
    """The rows that raise an incident, but for those in times that were left out as not healthy."""


def try_on_history(fit: Fit, steps: Steps, *, draws: bool) -> Trial:
    """`steps` has a column for each of the bundle's streams."""
    names = fit.names
    trace = replay(Matched(names, steps, missing=(), unknown=()), fit.bundle, draws=draws)
    set_aside = dict(zip(names, fit.set_aside, strict=True))
    rows = [
        incident.raised
        for incident in trace.incidents
        if fit.used[incident.raised]
        and not any(
            spell.start <= incident.raised < spell.stop for spell in set_aside[incident.cause]
        )
    ]
    return Trial(trace, np.array(rows, np.int64))
