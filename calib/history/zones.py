"""Local times to UTC, and the hour that clocks skip or repeat."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from calib.history.text import Codes
from edged.kernels.arrays import Flags, Floats

_HOUR, _WEEK = 3600, 7 * 86400
# Between them, these change their clocks when nearly every place that does so does.
_CHANGING_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Santiago",
    "Africa/Cairo",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)


class Change(NamedTuple):
    """Wall times from `start` up to `end` are skipped or repeated."""

    start: int
    end: int
    offset_before: int
    offset_after: int

    @property
    def repeats(self) -> bool:
        return self.offset_after < self.offset_before

    def covers(self, wall: Floats) -> Flags:
        return (wall >= self.start) & (wall < self.end)


class Localized(NamedTuple):
    times: Floats
    skipped: Flags
    """Rows at a wall time that never was."""
    undecided: Flags
    """Rows in a repeated hour whose order does not tell which of the two is meant."""


def localize(wall: Floats, zone: str, streams: Codes | None = None) -> Localized:
    """Return Unix seconds for wall times in file order. `streams` groups a long table's rows."""
    skipped, undecided = np.zeros((2, len(wall)), bool)
    if np.isnan(wall).all():
        return Localized(wall, skipped, undecided)
    first_offset, changes = _changes(zone, wall)
    offsets = np.array([first_offset, *(change.offset_after for change in changes)])
    times = wall - offsets[np.searchsorted([change.end for change in changes], wall, "right")]
    for change in changes:
        inside = np.flatnonzero(change.covers(wall))
        if not change.repeats:
            skipped[inside] = True
            continue
        of_stream = np.zeros(len(inside)) if streams is None else streams[inside]
        for stream in np.unique(of_stream):
            rows = inside[of_stream == stream]
            if _runs_backwards(wall if streams is None else wall[streams == stream]):
                rows = rows[::-1]
            steps = np.diff(wall[rows])
            turns = np.flatnonzero(steps < 0 if len(rows) > 2 else steps <= 0)
            if len(turns) == 1:
                times[rows[turns[0] + 1 :]] += change.offset_before - change.offset_after
            else:
                undecided[rows] = True
    times[skipped | undecided] = np.nan
    return Localized(times, skipped, undecided)


def offset_called(abbreviation: str, wall: float, zone: str) -> float | None:
    """Return the zone's offset at a wall time, if it then goes by this abbreviation."""
    local = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone)) + timedelta(seconds=wall)
    for moment in local, local.replace(fold=1):
        if moment.tzname() == abbreviation and (ahead := moment.utcoffset()) is not None:
            return ahead.total_seconds()
    return None


def find_clock_change(wall: Floats) -> tuple[str, Change] | None:
    """Return a zone whose change of the clocks shows in times that claim to have no zone."""
    wall = wall[~np.isnan(wall)]
    if not len(wall):
        return None
    ordered = np.sort(wall)
    steps = np.diff(wall) * (-1 if _runs_backwards(wall) else 1)
    turns = np.flatnonzero(steps < 0)
    if len(turns) > max(1, 0.1 * len(steps)):
        turns = turns[:0]  # rows in no order turn back everywhere
    for zone in _CHANGING_ZONES:
        for change in _changes(zone, ordered)[1]:
            hourly = np.diff(np.searchsorted(ordered, change.start + _HOUR * np.arange(-2, 4)))
            during, around = hourly[2], np.delete(hourly, 2)
            steady = around.min() > 0 and around.min() >= 0.8 * around.max()
            if not change.repeats:
                # A short file may have less than two hours on either side.
                before, after = ordered[ordered < change.start], ordered[ordered >= change.end]
                if not during and (steady or _keeps_pace(before[-10:], after[:10] - _HOUR)):
                    return zone, change
                continue
            turned = change.covers(wall[:-1][turns]) & change.covers(wall[1:][turns])
            if (steady and during >= 1.8 * around.mean()) or (
                turned & (steps[turns] < -_HOUR / 3)
            ).any():
                return zone, change
    return None


def wall_text(wall: float) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(seconds=float(wall)):%Y-%m-%d %H:%M}"


def _keeps_pace(before: Floats, after: Floats) -> bool:
    if not len(before) or not len(after):
        return False
    steps = np.diff(np.unique(np.concatenate([before, after])))
    return len(steps) > 2 and bool(steps.max() <= min(1.5 * steps.min(), _HOUR / 2))


def _runs_backwards(wall: Floats) -> bool:
    steps = np.diff(wall)
    return int((steps < 0).sum()) > max(1, int((steps > 0).sum()))


def _changes(name: str, wall: Floats) -> tuple[int, list[Change]]:
    """Return the zone's offset before the given times, and its changes among them."""
    zone, epoch = ZoneInfo(name), datetime.fromtimestamp(0, UTC)

    def offset(moment: int) -> int:
        ahead = (epoch + timedelta(seconds=moment)).astimezone(zone).utcoffset()
        return int(ahead.total_seconds()) if ahead else 0

    first, last = int(np.nanmin(wall)) - _WEEK, int(np.nanmax(wall)) + _WEEK
    changes, before = [], offset(first)
    for early in range(first, last, _WEEK):
        late = early + _WEEK
        after = offset(late)
        if after == before:
            continue
        while late - early > 1:
            middle = (early + late) // 2
            early, late = (middle, late) if offset(middle) == before else (early, middle)
        changes.append(Change(late + min(before, after), late + max(before, after), before, after))
        before = after
    return offset(first), changes
