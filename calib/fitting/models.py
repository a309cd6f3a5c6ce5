"""The third stage: each stream's lanes, and all of them as one conditioning."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import TypeVar

import numpy as np

from calib.fitting import cycles
from calib.fitting.forecasts import NO_FORECAST, Forecast, residuals
from calib.fitting.grid import Grid
from calib.fitting.measures import FOLDS, finite, persistence, trimmed
from calib.fitting.scoring import Scoring, learn_scoring
from calib.fitting.steadiness import LEAST_STEPS, Steadiness
from calib.fitting.streams import LEAST_READINGS, Stream
from calib.fitting.weighing import Weigher
from edged.kernels.arrays import Floats, Singles
from edged.model.fitted.baselines import Drift
from edged.model.fitted.cleaning import Cleaning
from edged.model.fitted.conditioning import Conditioning
from edged.model.fitted.forecast import FRESH, Terms
from edged.model.fitted.lanes import FORECASTS, LEVEL, OWN, PEERS, Lanes

_Part = TypeVar("_Part", Cleaning, Drift, Lanes)

# A level must come and go this many times in the history before it can be held against a band.
_LEAST_SWINGS = 20
# Residuals more alike from step to step than this come from a link that the peers do not explain.
_MOST_CARRY_OVER = 0.6


@dataclass(frozen=True)
class StreamModel:
    stream: Stream
    steadiness: Steadiness
    forecasts: list[Forecast | None]
    scorings: list[Scoring]
    """For LEVEL, OWN and PEERS. A lane that is not used has no forecast."""
    lanes: Lanes
    plain: bool

    @property
    def peers(self) -> list[int]:
        """With the stream itself, if its past is in the forecast."""
        return sorted({peer for peer, _ in (self.forecasts[PEERS] or NO_FORECAST).terms})


def learn_model(
    streams: Sequence[Stream],
    index: int,
    learnt: tuple[Forecast, Forecast | None],
    steadiness: Steadiness,
    grid: Grid,
    weigher: Weigher,
    random: np.random.Generator,
) -> tuple[StreamModel, Singles, Singles]:
    """Return a stream's model, and its W and scores out of fold."""
    stream, white = streams[index], not learnt[0].terms
    forecasts: list[Forecast | None] = [NO_FORECAST, *learnt]
    scorings: list[Scoring] = []
    scores = np.full((grid.times.size, FORECASTS), np.nan, np.float32)
    for lane, forecast in enumerate(forecasts):
        left = None if forecast is None else residuals(streams, index, forecast, grid)
        if left is None or (lane == PEERS and not _is_of_use(finite(left))):
            forecasts[lane] = None
            scorings.append(scorings[OWN])
            continue
        is_level = lane == LEVEL or white
        scoring, scores[:, lane] = learn_scoring(
            left, stream.resolution, steadiness, is_level, random
        )
        scorings.append(scoring)
    watch_level = not white and _swings(finite(stream.deviations)) >= _LEAST_SWINGS
    longest_run = stream.reporting.longest_run
    weighed = weigher.weigh(scores, watch_level, white, steadiness, longest_run, random)
    model = StreamModel(stream, steadiness, forecasts, scorings, weighed.lanes, weighed.plain)
    return model, weighed.w, weighed.scores


def join(
    models: Sequence[StreamModel], grid: Grid, timezone: str, evidence_scale: float
) -> Conditioning:
    streams = [model.stream for model in models]
    return Conditioning(
        timezone=timezone,
        end_time=float(grid.times[-1]),
        cleaning=_side_by_side([stream.reporting.cleaning for stream in streams]),
        day=cycles.join(cycles.DAY, [stream.day for stream in streams]),
        week=cycles.join(cycles.WEEK, [stream.week for stream in streams]),
        terms=_terms(models),
        drift=_side_by_side([scoring.drift for scoring in _scorings_of(models)]),
        tables=np.stack([scoring.table for scoring in _scorings_of(models)]),
        lanes=_side_by_side([model.lanes for model in models]),
        farthest=np.array([_farthest(model) for model in models]),
        evidence_scale=evidence_scale,
    )


def _scorings_of(models: Sequence[StreamModel]) -> list[Scoring]:
    return [model.scorings[lane] for lane in range(FORECASTS) for model in models]


def _side_by_side(parts: Sequence[_Part]) -> _Part:
    """Join the parts of single streams into one with a column for each."""
    fields = zip(*map(astuple, parts), strict=True)
    return type(parts[0])(*(np.concatenate(field, axis=-1) for field in fields))


def _farthest(model: StreamModel) -> float:
    deviations = finite(model.stream.deviations)
    if deviations.size < LEAST_STEPS:
        return math.inf
    return float(np.abs(deviations).max() / model.scorings[LEVEL].scale)


def _terms(models: Sequence[StreamModel]) -> Terms:
    starts, features, factors = [0], [], []
    for lane in range(FORECASTS):
        for index, model in enumerate(models):
            if (forecast := model.forecasts[lane]) is not None:
                terms = [(index, FRESH), *forecast.terms]
                features += [kind * len(models) + stream for stream, kind in terms]
                signed = np.append(1, -forecast.factors[FOLDS, :-1])
                factors += (signed / model.scorings[lane].scale).tolist()
            starts.append(len(features))
    return Terms(
        np.array(starts, np.uint32), np.array(features, np.uint32), np.array(factors, np.float32)
    )


def _is_of_use(left: Floats) -> bool:
    if left.size < LEAST_READINGS:
        return False
    tame = trimmed(left, 0.01)
    tame -= tame.mean()
    # An exact link leaves nothing but the ridge's share of the stream itself.
    return bool(tame.std() < 1e-3 or tame[1:] @ tame[:-1] <= _MOST_CARRY_OVER * (tame @ tame))


def _swings(deviations: Floats) -> float:
    standard = (deviations - deviations.mean()) / max(float(deviations.std()), 1e-9)
    return deviations.size / max(persistence(standard), 1)
