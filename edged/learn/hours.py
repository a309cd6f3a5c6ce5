"""When in the week each stream is usually off, and sends nothing."""

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers
from edged.learn.past import Past
from edged.model.clock import DAY_S, WEEK_S, seconds_of_week
from edged.model.parameters import OFF_PARTS

_PART_S = WEEK_S // OFF_PARTS

# A stream that reports at random hardly ever waits for this many of its usual intervals.
_ABSENCE = 5
# A schedule is kept on this share of the days at least, which leaves room for some overtime.
_REGULAR = 0.75
# Dawn moves by up to three minutes a day. Go by the last few weeks, and allow for as many more.
_RECENT_S, _MARGIN_PARTS = 4 * WEEK_S, 3
# Two outages at one hour of the day may be chance. At one hour of the week they hardly are.
_LEAST_DAYS, _LEAST_WEEKS = 3, 2


def learn_hours(past: Past) -> Flags:
    """Return `off[part, stream]`, for each half hour of the local week from Monday 00:00."""
    off = np.zeros((OFF_PARTS, past.values.shape[1]), np.bool_)
    if past.times.size < 2:
        return off
    first = int(np.searchsorted(past.times, past.times[-1] - _RECENT_S))
    times, follows = past.times[first:], past.follows[first:]
    bursts = np.cumsum(~follows)
    holes = np.diff(times)[~follows[1:]]
    usual_hole = float(np.median(holes)) if holes.size else 0.0

    # The half hours of the past, numbered from its start, and the part of the week that each is.
    origin = times[0] // _PART_S
    halves = (times // _PART_S - origin).astype(np.int64)
    starts = (origin + np.arange(halves[-1] + 1)) * _PART_S
    parts = (seconds_of_week(starts, past.timezone, _PART_S) // _PART_S).astype(np.int64)

    for slot, column in enumerate(past.values[first:].T):
        rows = np.flatnonzero(np.isfinite(column))
        if rows.size < 2:
            continue
        waits = np.diff(times[rows])
        away = waits > _ABSENCE * np.median(waits)
        # A wait for the store's next burst is no absence.
        away &= (np.diff(bursts[rows]) == 0) | (waits > _ABSENCE * usual_hole)
        if np.count_nonzero(away) >= _LEAST_WEEKS:
            off[:, slot] = _schedule(halves[rows], waits, away, parts)
    return off


def _schedule(halves: Integers, waits: Floats, away: Flags, parts: Integers) -> Flags:
    """`halves` are when the readings came, and `away` marks the waits that are absences."""
    # Before its first reading and after its last, and while it is broken, a stream shows nothing.
    known, absent = np.zeros((2, parts.size), np.bool_)
    known[halves[0] : halves[-1] + 1] = True
    # Each absence is a single witness, however many days it lasts.
    days, weeks = np.zeros(DAY_S // _PART_S), np.zeros(OFF_PARTS)
    for wait in np.flatnonzero(away & (waits > _PART_S)).tolist():
        within = slice(halves[wait] + 1, halves[wait + 1])
        if waits[wait] > WEEK_S:
            known[within] = False
            continue
        absent[within] = True
        days[parts[within] % days.size] += 1
        weeks[parts[within]] += 1

    seen, missed = (np.bincount(parts[marked], minlength=OFF_PARTS) for marked in (known, absent))
    weekly = (weeks >= _LEAST_WEEKS) & (missed >= _REGULAR * seen)
    seen_daily, missed_daily = (counts.reshape(7, -1).sum(axis=0) for counts in (seen, missed))
    daily = np.tile((days >= _LEAST_DAYS) & (missed_daily >= _REGULAR * seen_daily), 7)
    # A machine that runs on Mondays alone is off on most days.
    off = weekly | (daily & (2 * missed >= seen))
    shifts = range(-_MARGIN_PARTS, _MARGIN_PARTS + 1)
    return np.asarray(np.any([np.roll(off, shift) for shift in shifts], axis=0))
