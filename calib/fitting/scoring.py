"""From a lane's residuals to its normal scores, by the kernels that the daemon runs."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from calib.fitting.drift import learn_drift
from calib.fitting.measures import SAMPLED_ABOVE, finite, quantiles
from calib.fitting.steadiness import Steadiness
from edged.kernels.arrays import Floats, Singles
from edged.model.fitted.baselines import Baselines, Drift
from edged.model.fitted.tables import KNOTS, look_up, value_at

# The table follows the history up to so many readings from each end, so that the spikes of a spiky
# stream are no more than rare. From there it is a straight line, so that a huge jump stays huge.
_OUTERMOST = 4
_LARGEST_SCORE = 100.0


@dataclass(frozen=True)
class Scoring:
    scale: float
    drift: Drift
    """At the history's end."""
    table: NDArray[np.float16]


def learn_scoring(
    residuals: Floats,
    resolution: float,
    steadiness: Steadiness,
    is_level: bool,
    random: np.random.Generator,
) -> tuple[Scoring, Singles]:
    """Return how to score a lane, and its scores."""
    scale, drift = learn_drift(finite(residuals), resolution, steadiness, is_level)
    baselines, places = Baselines(drift), np.empty((residuals.size, 1), np.float32)
    baselines.locate((residuals / scale).reshape(-1, 1), np.zeros(1, np.bool_), places)
    values = finite(value_at(places))
    # Rounding hides where in its step a value lay. Spreading them out keeps the table smooth.
    table = _table(values + resolution / scale * (random.random(values.size) - 0.5))
    scores = np.empty_like(places)
    for _ in range(2):  # the second time with a mean score of zero
        stored = table.astype(np.float16)
        look_up(stored.astype(np.float32)[None], places.view(np.int32), scores)
        table = table - np.clip(finite(scores.astype(np.float64)), -3, 3).mean()
    last = replace(drift, level=baselines.level, spread=baselines.spread)
    return Scoring(scale, last, stored), scores[:, 0]


def _table(values: Floats) -> Floats:
    if np.ptp(values) < 1e-6:
        return np.asarray(np.clip(KNOTS - values[0], -_LARGEST_SCORE, _LARGEST_SCORE))
    end = -ndtri(max(_OUTERMOST / values.size, 1e-4))
    scores = np.linspace(-end, end, 41)
    at = _quantiles_to_the_ends(values, ndtr(scores)) + 1e-4 * scores
    table = np.interp(KNOTS, at, scores)
    table += np.maximum(KNOTS - at[-1], 0) * end / max(at[-1] - at[20], end / 2)
    table += np.minimum(KNOTS - at[0], 0) * end / max(at[20] - at[0], end / 2)
    return np.asarray(np.clip(table, -_LARGEST_SCORE, _LARGEST_SCORE))


def _quantiles_to_the_ends(values: Floats, shares: Floats) -> Floats:
    """A sample of a long series serves for all but its ends, which are sorted whole."""
    at = quantiles(values, shares)
    if values.size > SAMPLED_ABOVE:
        low, high = quantiles(values, (0.05, 0.95))
        lowest, highest = np.sort(values[values < low]), np.sort(values[values > high])
        places = np.rint(shares * (values.size - 1)).astype(np.int64)
        below, above = places < lowest.size, places >= values.size - highest.size
        at[below], at[above] = lowest[places[below]], highest[places[above] - values.size]
    return np.sort(at)
