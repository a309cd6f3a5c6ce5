"""The stages of a fit, in order: the gateway's own learner, and then a rehearsal on the history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.fitting.caution import (
    RESTLESS_GROWTH,
    STEADY_GROWTH,
    Rehearsed,
    choose_caution,
    testable_budget,
)
from calib.fitting.rehearsal import find_peaks, find_ratios
from calib.fitting.stretches import level_errors, unusual_stretches
from edged.detect.calibration import Bundle, Learnt
from edged.detect.caution import GROWTH
from edged.detect.lanes import IS_RUN, LEAST
from edged.detect.peaks import highest_peaks, usual_peaks
from edged.engine import Engine
from edged.errors import InputError
from edged.ingest.aligner import Steps
from edged.kernels.arrays import Flags, Floats
from edged.learn.learner import learn
from edged.learn.past import Past
from edged.learn.sample import LEAST_VALUES
from edged.model.cleaning import Given
from edged.model.parameters import Parameters
from edged.units import describe_duration

# A stream's highest peak is worth telling of if it is so many times its usual one.
_BLUNTING, _MOST_LISTED = 2.0, 6


@dataclass(frozen=True)
class Fit:
    bundle: Bundle
    parameters: Parameters
    names: tuple[str, ...]
    times: Floats
    used: Flags
    """The steps that had a reading to learn from."""
    set_aside: list[list[slice]]
    """Each stream's rows that are nothing like its others."""
    peaks: list[tuple[int, int]]
    """The row and stream of the few sharp changes, if any, that cost much sensitivity."""

    @cached_property
    def unwatched(self) -> list[str]:
        """The streams that are in too little of the history for their usual peaks to be known."""
        return [self.names[slot] for slot in Engine(self.bundle, self.names).unlearnt.tolist()]

    def duration(self, steps: float) -> str:
        return describe_duration(steps * self.bundle.period_s)

    def range_of(self, stream: int) -> tuple[float, float]:
        """Return the lowest and the highest reading that was learnt as normal."""
        return float(self.parameters.lowest[stream]), float(self.parameters.highest[stream])


def fit(
    names: Sequence[str],
    steps: Steps,
    skipped: Flags,
    *,
    period_s: float,
    timezone: str,
    calibrate: Callable[[int], Bundle],
) -> Fit:
    """Learn from the steps that are not skipped. `calibrate` simulates so many ideal streams."""
    enough = np.isfinite(steps.values)[~skipped].sum(axis=0) >= LEAST_VALUES
    if not enough.any():
        raise InputError(
            f"no stream has {LEAST_VALUES} readings to learn from; give more history, or "
            "a shorter --period if it has several readings in a step"
        )
    kept = tuple(name for name, keeps in zip(names, enough, strict=True) if keeps)
    values = steps.values.compress(enough, axis=1)
    values[skipped] = np.nan
    past = Past(period_s, timezone, steps.times, values, np.arange(skipped.size) > 0)

    parameters = learn(past, Given((), ()), for_good=True)
    set_aside = [*map(unusual_stretches, level_errors(past, parameters))]
    for stream, stretches in enumerate(set_aside):
        for stretch in stretches:
            values[stretch, stream] = np.nan
    if any(set_aside):
        parameters = learn(past, Given((), ()), for_good=True)

    used = np.isfinite(values).any(axis=1)
    learnt = Learnt.of_nothing(timezone, len(kept), period_s)
    learnt = replace(learnt, parameters=parameters, end_time=float(steps.times[-1]))
    bundle = replace(calibrate(len(kept)), streams=kept, usual_steps=parameters.interval)
    # A longer budget than the history can test is left to the growth of peaks.
    tried = replace(bundle, arl0=testable_budget(bundle.arl0, int(used.sum())))
    learnt = find_peaks(tried, learnt, past, used)
    as_fitted, learning, scores = find_ratios(tried, learnt, past, used)
    caution, learning_caution = (
        choose_caution(Rehearsed(tried, ratios, scores)) for ratios in (as_fitted, learning)
    )
    growth = RESTLESS_GROWTH if parameters.restless else STEADY_GROWTH
    caution *= (tried.arl0 / bundle.arl0) ** (GROWTH - growth)
    learnt = replace(learnt, caution=caution, learning_caution=learning_caution)
    rows = np.flatnonzero(used)
    peaks = sorted(
        (int(rows[(as_fitted[:, one] > 0.9 * as_fitted[:, one].max()).argmax()]), one)
        for one in _blunted(learnt)
    )
    return Fit(
        replace(bundle, learnt=learnt), parameters, kept, steps.times, used, set_aside, peaks
    )


def _blunted(learnt: Learnt) -> list[int]:
    """Return the streams whose yardstick is set by a peak that is like none of their others."""
    usual, highest = usual_peaks(learnt.peaks, 0 * LEAST), highest_peaks(learnt.peaks)
    times = np.nan_to_num(highest / np.maximum(usual, LEAST[:, None]))[~IS_RUN].max(axis=0)
    return [one for one in np.argsort(-times)[:_MOST_LISTED].tolist() if times[one] > _BLUNTING]
