"""Run lengths: the steps from a start, or from a change, to the first G above the limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib.progress import Tick, in_parallel
from calib.simulation.noise import normal
from calib.simulation.plants import Plants, Scheme
from edged.kernels.arrays import Floats, Integers, Singles
from edged.model.ranks import RankModel

_TASKS = 8
_STREAMS_SIDE_BY_SIDE = 1024
# A self-starting stream is changed this long after its reference readings, as in the paper.
STEPS_BEFORE_CHANGE = 100

Noise = Callable[[int], Singles]
"""Returns so many steps of healthy readings, with mean 0 and variance 1."""


def normal_noise(random: np.random.Generator, plants: int, size: int) -> Noise:
    return lambda steps: normal(random, steps, plants * size)


@dataclass(frozen=True)
class Scenario:
    """A plant's readings are `shift + spread * noise`, each one number or one a stream."""

    shift: Floats | float = 0.0
    spread: Floats | float = 1.0
    noise: Callable[[np.random.Generator, int, int], Noise] = normal_noise
    ranked: bool = False
    """Readings are ranked against their own past, as a self-starting monitor does."""


@dataclass(frozen=True)
class RunLengths:
    arl: float
    sd: float
    se: float
    unfinished: int = 0
    """Runs that were stopped without an alarm. With any, `arl` is too low."""


def run_lengths(
    scheme: Scheme,
    h: float,
    scenario: Scenario,
    runs: int,
    longest: int,
    random: np.random.Generator,
) -> RunLengths:
    """Run plants from the steady state to their first alarm, or for `longest` steps."""
    tasks = min(_TASKS, runs)
    side_by_side = max(_STREAMS_SIDE_BY_SIDE // scheme.size, 1)

    def work(task: int, own: np.random.Generator, tick: Tick) -> Integers:
        share, lengths = len(range(task, runs, tasks)), []
        for done in range(0, share, side_by_side):
            plants = Plants(scheme, min(side_by_side, share - done), own)
            scores = _scores(scheme, scenario, plants.count, own)
            lengths.append(_until_alarm(plants, scores, h, longest, lambda n: tick(n / share)))
        return np.concatenate(lengths)

    lengths = np.concatenate(in_parallel("Runs", work, tasks, random))
    unfinished = lengths == 0
    lengths[unfinished] = longest
    sd = float(lengths.std(ddof=1))
    return RunLengths(float(lengths.mean()), sd, sd / math.sqrt(runs), int(unfinished.sum()))


def _until_alarm(
    plants: Plants, scores: Callable[[int, Integers], Singles], h: float, longest: int, tick: Tick
) -> Integers:
    lengths, age = np.zeros(plants.count, np.int64), 0
    while age < longest and not lengths.all():
        steps = min(age // 4 + 3, plants.block_steps, longest - age)
        above = plants.take(scores(steps, np.flatnonzero(lengths))) > h
        alarmed = above.any(axis=0) & (lengths == 0)
        lengths[alarmed] = age + 1 + above.argmax(axis=0)[alarmed]
        age += steps
        tick(int(alarmed.sum()))
    return lengths


def _scores(
    scheme: Scheme, scenario: Scenario, plants: int, random: np.random.Generator
) -> Callable[[int, Integers], Singles]:
    """Return a source of the next steps' scores. Plants that have finished get gaps."""
    noise, model = scenario.noise(random, plants, scheme.size), None
    shift, spread = np.float32(scenario.shift), np.float32(scenario.spread)
    if scenario.ranked:
        # Ranks say nothing of the values ranked, so the pool may stand for the steps before.
        references = scheme.local.reference_size
        model = RankModel(plants * scheme.size, references, int(random.integers(2**31)))
        _rank(model, noise(references + STEPS_BEFORE_CHANGE))

    def take(steps: int, finished: Integers) -> Singles:
        by_plant = noise(steps).reshape(steps, plants, scheme.size)
        by_plant *= spread
        by_plant += shift
        by_plant[:, finished] = np.nan
        readings = by_plant.reshape(steps, -1)
        if model:
            _rank(model, readings)
        return readings

    return take


def _rank(model: RankModel, readings: Singles) -> None:
    for values, scores in zip(readings.astype(np.float64), readings, strict=True):
        model.score(values, 0.0, scores[None])
