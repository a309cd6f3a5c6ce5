"""The horizontal axis that pictures share: steps from left to right, labelled with their times."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from calib.replay_summary import local, local_time
from calib.report.markup import Html, tag
from edged.ingest.steps import LONGEST_HOLE
from edged.kernels.arrays import Floats, Integers

_DAY = 86400
_MOST_TICKS = 8
_SPACINGS = (
    *(0.01, 0.05, 0.2, 1, 2, 5, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(_DAY * days for days in (1, 2, 4, 7, 14)),
)
_MONTH = 30.44 * _DAY


@dataclass(frozen=True)
class Axis:
    """A stretch of a replay. A long hole in the data has no steps, and so takes up no room."""

    all_times: Floats
    period_s: float
    zone: tzinfo
    rows: slice
    most_buckets: int = 1000

    @property
    def times(self) -> Floats:
        return self.all_times[self.rows]

    @property
    def starts(self) -> Integers:
        """The first step of each bucket. A picture keeps each bucket's extremes."""
        steps = len(self.times)
        return np.arange(0, steps, -(-steps // self.most_buckets))

    def holes(self) -> Integers:
        """Return the steps that follow a skipped hole."""
        return np.flatnonzero(np.diff(self.times) > LONGEST_HOLE * self.period_s) + 1

    def local(self, time: float) -> datetime:
        return local(time, self.zone)

    def describe(self, time: float) -> str:
        return local_time(time, self.zone, self.period_s)

    def ticks(self) -> list[tuple[float, str]]:
        """Return round local times, each with its share of the width and its label."""
        times = self.times
        spacing = next(
            (s for s in _SPACINGS if len(times) * self.period_s / s <= _MOST_TICKS), _MONTH
        )
        holes = self.holes()
        # The longest stretches between holes get the labels, as short ones have no room.
        edges = np.array([0, *holes, len(times)])
        longest = np.sort(np.argsort(np.diff(edges))[-2 * _MOST_TICKS :])
        ticks: list[tuple[float, str]] = []
        day = None
        for first, end in zip(edges[longest], edges[longest + 1], strict=True):
            for moment in self._round_moments(times[first], times[end - 1], spacing):
                step = np.interp(moment.timestamp(), times[first:end], np.arange(first, end))
                share = (float(step) + 0.5) / len(times)
                if 0.03 <= share <= 0.97 and (not ticks or share - ticks[-1][0] > 0.1):
                    ticks.append((share, _label(moment, spacing, new_day=moment.date() != day)))
                    day = moment.date()
        return ticks or [(0.5, self.describe(times[len(times) // 2]))]

    def labels(self) -> Html:
        spans = (tag("span", label, style=f"left:{share:.2%}") for share, label in self.ticks())
        return tag("div.times", *spans)

    def _round_moments(self, start: float, end: float, spacing: float) -> list[datetime]:
        first, last = self.local(start), self.local(end)
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        if spacing == _MONTH:
            every = next((n for n in (1, 2, 3, 6, 12, 24) if end - start <= 8 * n * _MONTH), 120)
            months = range(12 * first.year, 12 * last.year + 12, every)
            moments = [midnight.replace(month // 12, month % 12 + 1, 1) for month in months]
        else:
            # Sums of local times keep to the wall clock, so midnight stays midnight all year.
            skipped = int((first - midnight).total_seconds() / spacing)
            counts = range(skipped, skipped + int((end - start) / spacing) + 3)
            moments = [midnight + timedelta(seconds=count * spacing) for count in counts]
        return [moment for moment in moments if start <= moment.timestamp() <= end]


def _label(moment: datetime, spacing: float, *, new_day: bool) -> str:
    if spacing == _MONTH:
        return f"{moment:%b %Y}"
    date = f"{moment.day} {moment:%b}"
    if spacing >= _DAY:
        return date
    clock = f"{moment:%H:%M:%S.%f}"[: 5 if spacing >= 60 else 8 if spacing >= 1 else 11]
    return Html(f"{clock}<br>{date}") if new_day else clock
