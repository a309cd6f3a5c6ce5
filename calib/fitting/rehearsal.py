"""The history, run through a new model's lanes with no incident raised."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from edged.detect.calibration import Bundle, Learnt
from edged.detect.lane_evidence import LaneEvidence
from edged.detect.peaks import BLOCKS
from edged.kernels.arrays import Flags, Singles
from edged.learn.past import Past
from edged.model.cleaning import Given
from edged.model.learnt import LearntModel


def find_peaks(bundle: Bundle, learnt: Learnt, past: Past, used: Flags) -> Learnt:
    block = np.full(bundle.size, max(int(used.sum()) // BLOCKS, 1))
    evidence = _evidence(bundle, replace(learnt, block=block), learns=False)
    for row in _steps("peaks", evidence, past, used):
        if row < BLOCKS * block[0]:
            evidence.peaks.step()
    return replace(learnt, peaks=evidence.peaks.ring, block=block)


def find_ratios(
    bundle: Bundle, learnt: Learnt, past: Past, used: Flags
) -> tuple[Singles, Singles, Singles]:
    """Return by step and stream the ratios as fitted, those when learning, and the scores."""
    learnt = replace(learnt, caution=1.0)
    evidence = _evidence(bundle, learnt, learns=False)
    factors = _evidence(bundle, learnt, learns=True).factors
    as_fitted, learning, scores = np.empty((3, int(used.sum()), bundle.size), np.float32)
    for row in _steps("budget", evidence, past, used):
        as_fitted[row], scores[row] = evidence.ratios, evidence.scores[0]
        np.maximum.reduce(np.abs(evidence.smoothed) * factors, out=learning[row])
    return as_fitted, learning, scores


def _evidence(bundle: Bundle, learnt: Learnt, *, learns: bool) -> LaneEvidence:
    given, zone = Given((), ()), learnt.timezone
    model = LearntModel(learnt.parameters, given, bundle.period_s, zone, learnt.end_time)
    return LaneEvidence(bundle, learnt, model, learns)


def _steps(label: str, evidence: LaneEvidence, past: Past, used: Flags) -> Iterator[int]:
    rows, times = np.flatnonzero(used).tolist(), past.times.tolist()
    for count, row in enumerate(
        tqdm(rows, label, unit=" steps", disable=None, delay=1, leave=False)
    ):
        evidence.model.score(past.values[row], times[row], evidence.room)
        evidence.update()
        yield count
