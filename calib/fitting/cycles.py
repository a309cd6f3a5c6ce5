"""Learning a stream's daily and weekly cycle, each only as detailed as other folds bear out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from calib.fitting.grid import Grid
from calib.fitting.measures import FOLDS, leaving_out, trimmed
from edged.kernels.arrays import Floats, Integers
from edged.model.clock import DAY_S, WEEK_S
from edged.model.fitted.cycles import Profile


@dataclass(frozen=True)
class Cycle:
    name: str
    length_s: int
    parts: int
    least_span_s: float
    """The history that it takes to learn."""
    least_folds: int
    """In so many folds it must improve the forecast."""


DAY = Cycle("daily", DAY_S, 288, 2 * DAY_S, 4)
WEEK = Cycle("weekly", WEEK_S, 672, 13 * DAY_S, 3)

_LEAST_GAIN, _GAIN_FOR_DETAIL = 0.1, 0.01
_MOST_TIMES_A_WEEK = 14
_ALIKE_DAYS = ([range(5), range(5, 7)], [range(5), [5], [6]], [[day] for day in range(7)])


def learn_cycle(
    cycle: Cycle, deviations: Floats, grid: Grid, edges: Integers, expected: Floats
) -> Profile | None:
    """Return the stream's profile, if it has one, and add it out of fold to `expected`."""
    rows = np.flatnonzero(np.isfinite(deviations))
    span_s = grid.times[rows[-1]] - grid.times[rows[0]] + grid.period_s
    if span_s < cycle.least_span_s or 4 * grid.period_s > cycle.length_s:
        return None
    values = _without_drift(trimmed(deviations, 0.002), cycle.length_s / grid.period_s)[rows]
    folds = np.searchsorted(edges[1:], rows, "right")
    parts = (grid.seconds[rows] * (cycle.parts / cycle.length_s) + 1e-6).astype(int) % cycle.parts
    sums, counts = (
        np.bincount(folds * cycle.parts + parts, weights, FOLDS * cycle.parts)
        .astype(np.float64)
        .reshape(FOLDS, -1)
        for weights in (values, np.ones(rows.size))
    )
    plain = np.bincount(folds, values**2, FOLDS)

    best, to_beat = None, (1 - _LEAST_GAIN) * plain.sum()
    candidates = _days if cycle is DAY else _weeks
    for tables, glides in candidates(leaving_out(sums), leaving_out(counts)):
        errors = plain + (tables[:FOLDS] * (tables[:FOLDS] * counts - 2 * sums)).sum(axis=1)
        if errors.sum() < to_beat and (errors < plain).sum() >= cycle.least_folds:
            best, to_beat = (tables, glides), (1 - _GAIN_FOR_DETAIL) * errors.sum()
    if best is None or (cycle is WEEK and _is_a_machines(best[0][-1])):
        return None
    tables = np.clip(best[0], -1e4, 1e4).astype(np.float16)
    profiles = [Profile(table[:, None], np.array([float(best[1])])) for table in tables]
    for profile, first, end in zip(profiles, edges[:-1], edges[1:], strict=False):
        profile.add(grid.seconds[first:end], cycle.length_s, expected[first:end].reshape(-1, 1))
    return profiles[-1]


def join(cycle: Cycle, profiles: list[Profile | None]) -> Profile:
    values = np.zeros((cycle.parts if any(profiles) else 0, len(profiles)), np.float16)
    glide = np.zeros(len(profiles))
    for stream, profile in enumerate(profiles):
        if profile is not None:
            values[:, stream], glide[stream] = profile.values[:, 0], profile.glide[0]
    return Profile(values, glide)


def _is_a_machines(week: Floats) -> bool:
    """Tell whether this is a short cycle that nearly divides the week, and will slip out of it."""
    power = np.abs(np.fft.rfft(week - week.mean())) ** 2
    times = int(power.argmax())
    return bool(times > _MOST_TIMES_A_WEEK and times % 7 and power[times] > power.sum() / 3)


def _without_drift(values: Floats, steps: float) -> Floats:
    present, window = np.isfinite(values), min(round(steps), values.size)
    share = uniform_filter1d(present.astype(np.float64), window)
    trend = uniform_filter1d(np.where(present, values, 0), window) / np.maximum(share, 1e-9)
    half = window // 2
    if 0 < 2 * half < values.size:
        trend[:half], trend[-half:] = trend[half], trend[-half - 1]
    return np.asarray(values - trend)


def _days(sums: Floats, counts: Floats) -> Iterator[tuple[Floats, bool]]:
    """Yield ever more detailed tables, and whether each is smooth."""
    means = _means(sums, counts)
    for harmonics in (1, 2, 3, 5, 8, 16, 32, 64):
        yield _smoothed(means, harmonics), True
    yield means, False


def _weeks(sums: Floats, counts: Floats) -> Iterator[tuple[Floats, bool]]:
    by_day = sums.reshape(len(sums), 7, -1), counts.reshape(len(sums), 7, -1)
    for groups in _ALIKE_DAYS:
        means = np.empty(by_day[0].shape)
        for days in map(list, groups):
            means[:, days] = _means(*(part[:, days].sum(axis=1) for part in by_day))[:, None]
        for harmonics in (0, 1, 2, 4, 8, 16):
            yield _smoothed(means, harmonics).reshape(sums.shape), harmonics > 0
        yield means.reshape(sums.shape), False
    means = _means(sums, counts)
    for harmonics in (1, 2, 4):
        yield _smoothed(means, harmonics), True


def _means(sums: Floats, counts: Floats) -> Floats:
    """A part without a reading gets a value between its neighbours'."""
    means = sums / np.maximum(counts, 1)
    for row, seen in zip(means, counts > 0.5, strict=True):
        if seen.any() and not seen.all():
            row[:] = np.interp(
                np.arange(row.size), np.flatnonzero(seen), row[seen], period=row.size
            )
    return np.asarray(means)


def _smoothed(means: Floats, harmonics: int) -> Floats:
    return np.fft.irfft(np.fft.rfft(means)[..., : harmonics + 1], means.shape[-1])
