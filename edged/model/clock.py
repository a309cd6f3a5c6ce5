"""The site's own time of the week, which cycles and schedules go by."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edged.kernels.arrays import Floats

DAY_S, WEEK_S = 86400, 7 * 86400
_MONDAY = 4 * DAY_S  # the first after the Unix epoch
_ZONES_CHANGE_EVERY_S = 900


class SiteClock:
    def __init__(self, timezone: str, period_s: float) -> None:
        self._zone = ZoneInfo(timezone)
        self._half_step = period_s / 2
        self._quarter: float | None = None
        self._offset = 0.0

    def seconds_since_monday(self, time: float) -> float:
        """Return the local time in the middle of the step that starts at this Unix time."""
        quarter = time // _ZONES_CHANGE_EVERY_S
        if quarter != self._quarter:
            self._quarter, self._offset = quarter, _offset(time, self._zone)
        return (time + self._half_step + self._offset - _MONDAY) % WEEK_S


def seconds_of_week(times: Floats, timezone: str, period_s: float) -> Floats:
    """Return `SiteClock.seconds_since_monday` for each of these times, which are in order."""
    zone = ZoneInfo(timezone)
    offsets = np.empty(times.size)
    days = np.flatnonzero(np.diff(times // DAY_S, prepend=-np.inf)).tolist()
    for first, end in zip(days, [*days[1:], times.size], strict=True):
        offsets[first:end] = _offset(times[first], zone)
        if offsets[first] != _offset(times[end - 1], zone):
            offsets[first:end] = [_offset(time, zone) for time in times[first:end].tolist()]
    return np.asarray((times + period_s / 2 + offsets - _MONDAY) % WEEK_S)


def _offset(time: float, zone: ZoneInfo) -> float:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
