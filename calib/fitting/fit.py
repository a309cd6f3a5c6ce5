"""The stages of a fit, in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from calib.fitting.drift import drifts
from calib.fitting.forecasts import Forecast, Forecaster, residuals
from calib.fitting.grid import Grid
from calib.fitting.models import StreamModel, join, learn_model
from calib.fitting.scaling import OutOfFold, choose_scale
from calib.fitting.steadiness import classify, clustering
from calib.fitting.streams import LEAST_READINGS, Stream, prepare
from calib.fitting.weighing import Weigher
from calib.progress import Tick, in_parallel
from edged.detect.calibration import Bundle
from edged.errors import InputError
from edged.ingest.aligner import Steps
from edged.kernels.arrays import Flags

T = TypeVar("T")


@dataclass(frozen=True)
class Fit:
    bundle: Bundle
    models: list[StreamModel]
    grid: Grid
    used: Flags
    """The steps that had a reading to learn from."""
    peaks: list[tuple[int, int]]
    """The row and stream of the few sharp changes, if any, that cost much sensitivity."""


def fit(
    names: Sequence[str],
    steps: Steps,
    skipped: Flags,
    *,
    period_s: float,
    timezone: str,
    seed: int,
    calibrate: Callable[[int], Bundle],
) -> Fit:
    """Learn from the steps that are not skipped. `calibrate` simulates so many ideal streams."""
    grid, random = Grid.of(steps.times, period_s, timezone), np.random.default_rng([seed, 2])

    def for_each(label: str, count: int, task: Callable[[int, np.random.Generator], T]) -> list[T]:
        def ticking(index: int, random: np.random.Generator, tick: Tick) -> T:
            done = task(index, random)
            tick(1)
            return done

        return in_parallel(label, ticking, count, random)

    def read(index: int, _: object) -> Stream | None:
        values = steps.values[:, index]
        return prepare(names[index], np.where(skipped, np.nan, values), grid)

    streams = [stream for stream in for_each("cycles", len(names), read) if stream]
    if not streams:
        raise InputError(
            f"no stream has {LEAST_READINGS} fresh readings to learn from; give more history, or "
            "a shorter --period if it has several readings in a step"
        )
    size, used = len(streams), np.zeros(grid.times.size, np.bool_)
    for stream in streams:
        used |= np.isfinite(stream.values)

    def learn_forecasts() -> list[tuple[Forecast, Forecast | None]]:
        forecaster = Forecaster(streams, grid)  # large, so it lives no longer than this
        for_each("sampling", size, lambda index, _: forecaster.sample(index))
        forecaster.shortlist()
        return for_each("forecasts", size, lambda index, _: forecaster.learn(index))

    forecasts = learn_forecasts()

    def examine(index: int, random: np.random.Generator) -> tuple[float, bool]:
        left = residuals(streams, index, forecasts[index][0], grid)
        return clustering(left, streams[index].resolution, random), drifts(left)

    clusterings, drifting = np.array(for_each("steadiness", size, examine)).T
    steadiness_of = classify(clusterings, int(used.sum()))
    bundle = calibrate(size)
    weigher = Weigher(bundle, int(used.sum()), int(drifting.sum()))
    w, scores = np.empty((2, size, int(used.sum())), np.float32)

    def learn(index: int, random: np.random.Generator) -> StreamModel:
        model, its_w, its_scores = learn_model(
            streams, index, forecasts[index], steadiness_of[index], grid, weigher, random
        )
        w[index], scores[index] = its_w[used], its_scores[used]
        return model

    models = for_each("lanes", size, learn)
    as_assumed = all(model.plain and not model.peers for model in models)
    scaling = choose_scale(bundle, OutOfFold(bundle, w, scores), w.shape[1], as_assumed)
    bundle = replace(
        bundle,
        streams=tuple(stream.name for stream in streams),
        usual_steps=np.array([stream.reporting.interval for stream in streams]),
        conditioning=join(models, grid, timezone, scaling.scale),
    )
    rows = np.flatnonzero(used)
    peaks = [(int(rows[row]), stream) for row, stream in scaling.peaks]
    return Fit(bundle, models, grid, used, peaks)
