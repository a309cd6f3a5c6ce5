"""The stages of a fit, in order: the gateway's own learner, and then a rehearsal on the history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.fitting.caution import Rehearsed, choose_caution, testable_budget
from calib.fitting.rehearsal import find_peaks, find_ratios
from calib.fitting.stretches import level_errors, unusual_stretches
from edged.detect.calibration import Bundle, Learnt
from edged.errors import InputError
from edged.ingest.aligner import Steps
from edged.kernels.arrays import Flags, Floats
from edged.learn.learner import learn
from edged.learn.past import Past
from edged.learn.sample import LEAST_VALUES
from edged.model.cleaning import Given
from edged.model.parameters import Parameters

_NOTHING_GIVEN = Given((), ())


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

    parameters = learn(past, _NOTHING_GIVEN)
    set_aside = [*map(unusual_stretches, level_errors(past, parameters))]
    for stream, stretches in enumerate(set_aside):
        for rows in stretches:
            values[rows, stream] = np.nan
    if any(set_aside):
        parameters = learn(past, _NOTHING_GIVEN)

    used = np.isfinite(values).any(axis=1)
    learnt = Learnt.of_nothing(timezone, len(kept), period_s)
    learnt = replace(learnt, parameters=parameters, end_time=float(steps.times[-1]))
    bundle = replace(calibrate(len(kept)), streams=kept, usual_steps=parameters.interval)
    # A longer budget than the history can test is left to the growth of peaks.
    tried = replace(bundle, arl0=testable_budget(bundle.arl0, int(used.sum())))
    learnt = find_peaks(tried, learnt, past, used)
    as_fitted, learning, scores = find_ratios(tried, learnt, past, used)
    rehearsed = Rehearsed(tried, as_fitted, scores)
    caution, learning_caution = map(choose_caution, (rehearsed, Rehearsed(tried, learning, scores)))
    learnt = replace(learnt, caution=caution, learning_caution=learning_caution)
    rows = np.flatnonzero(used)
    peaks = [(int(rows[row]), stream) for row, stream in rehearsed.costly_peaks(caution)]
    return Fit(
        replace(bundle, learnt=learnt), parameters, kept, steps.times, used, set_aside, peaks
    )
