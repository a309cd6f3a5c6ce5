"""Noticing that a bundle was fitted on means, as dashboards export them, and meets raw readings.

A table of means looks like one of a calm sensor. Only the live readings can tell them apart.
"""

from collections.abc import Mapping

import numpy as np

from edged.ingest.steps import ticks_of
from edged.kernels.arrays import Floats
from edged.text import list_names
from edged.units import describe_duration

_ENOUGH_MOVES = 20
# A mean of two readings is calmer by √2, and a healthy stream's scatter seldom moves that much.
_CALMER = 1.4


def scatter(values: Floats) -> float:
    """Return the usual move from one value to the next, or 0 if there are too few to say."""
    moves = np.abs(np.diff(values[np.isfinite(values)]))
    if moves.size < _ENOUGH_MOVES:
        return 0.0
    # The median move of a rounded level is 0, and the plain mean is that of the spikes.
    return float(np.minimum(moves, np.quantile(moves, 0.9)).mean())


def rougher_than_fitted(
    live: Mapping[str, tuple[Floats, Floats]], fitted: Mapping[str, float], period_s: float
) -> dict[str, float]:
    """Return how many times as much they scatter, if most that report several times a step do.

    `live` has each stream's times and readings, and `fitted` its `scatter` in the history's steps.
    """
    ratios = {}
    for name, (times, values) in live.items():
        present = np.isfinite(values)
        last = np.diff(ticks_of(times[present], period_s), append=np.inf) > 0
        if fitted.get(name, 0) > 0 and last.size >= max(_ENOUGH_MOVES + 1, _CALMER * last.sum()):
            # In a few steps, the moves from reading to reading must do. They are no larger.
            judged = values[present][last] if last.sum() > _ENOUGH_MOVES else values
            ratios[name] = scatter(judged) / fitted[name]
    rougher = {name: ratio for name, ratio in ratios.items() if ratio > _CALMER}
    return rougher if 2 * len(rougher) > len(ratios) else {}


def warn_of_means(
    live: Mapping[str, tuple[Floats, Floats]], fitted: Mapping[str, float], period_s: float
) -> str | None:
    if not (rougher := rougher_than_fitted(live, fitted, period_s)):
        return None
    return (
        f"The bundle's history probably holds means over {describe_duration(period_s)}, not raw "
        f"readings: {list_names(list(rougher), 3)} come several times a step here, and scatter "
        f"{np.median(list(rougher.values())):.1f} times as much. Expect false alarms. Export the "
        "history again with last in place of mean, or make one with calib record, and fit again; "
        "or run without a bundle, and let the monitor learn."
    )
