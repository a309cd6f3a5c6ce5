"""The grid of steps, which both clocks and `tabulate` share."""

import math
from typing import NamedTuple

import numpy as np

from edged.kernels.arrays import Floats, Integers

LONGEST_HOLE = 100
"""This many empty steps in a row are still steps. A longer hole is skipped."""

EARLIEST, LATEST = -6e10, 2.5e11
"""Times that RFC 3339 can spell, with room for the start of a long step."""

SLACK_S = 5e-6
"""Keeps a time such as 0.3 in the step that it names, whichever way the float was rounded."""


class Step(NamedTuple):
    """One closed step."""

    tick: int
    """Periods from the Unix epoch to its start."""
    values: Floats
    """NaN for a gap. Empty steps share one array, so do not write to it."""


def tick_of(time: float, period_s: float) -> int:
    return math.floor((time + SLACK_S) / period_s)


def ticks_of(times: Floats, period_s: float) -> Integers:
    return np.floor((times + SLACK_S) / period_s).astype(np.int64)


def filled_up(saved: Floats, blank: Floats) -> Floats:
    """Return a copy of `blank` that begins with a saved row, which ends at the last slot in use."""
    row = blank.copy()
    row[: len(saved)] = saved
    return row


def start_of(tick: int, period_s: float) -> float:
    return round(tick * period_s, 6)
