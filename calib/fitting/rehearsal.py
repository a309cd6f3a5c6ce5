"""The history, run through a new model's lanes with no incident raised."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.fitting.caution import FEW_ALARMS
from calib.progress import each_step
from edged.detect.calibration import Bundle, Learnt
from edged.detect.lane_evidence import LaneEvidence
from edged.detect.peaks import BLOCKS
from edged.kernels.arrays import Flags, Singles
from edged.learn.past import Past
from edged.model.cleaning import Given
from edged.model.learnt import LearntModel
from edged.model.parameters import Parameters

_HELD_OUT_BLOCKS = BLOCKS // 8


def find_peaks(bundle: Bundle, learnt: Learnt, past: Past, used: Flags) -> Learnt:
    block = np.full(bundle.size, max(int(used.sum()) // BLOCKS, 1))
    model = _model(bundle, learnt)
    evidence = LaneEvidence(bundle, replace(learnt, block=block), model, learns=True)
    for count, row in _rows("peaks", used):
        model.score(past.values[row], past.times[row], evidence.room)
        evidence.take()
        if count < BLOCKS * block[0]:
            evidence.peaks.step(model.pinned, grows=False)
    parameters = replace(learnt.parameters, shift=model.where_it_stands())
    return replace(
        learnt,
        parameters=Parameters.read(parameters.write()),
        peaks=evidence.peaks.ring,
        block=block,
    )


def find_ratios(
    bundle: Bundle, learnt: Learnt, past: Past, used: Flags
) -> tuple[Singles, Singles, Singles]:
    """Return by step and stream the ratios as fitted, those when learning, and the scores."""
    model, learnt = _model(bundle, learnt), replace(learnt, caution=1.0)
    frozen, learning = (LaneEvidence(bundle, learnt, model, learns) for learns in (False, True))
    found = np.empty((3, int(used.sum()), bundle.size), np.float32)
    part_steps = int(learnt.block[0]) * _HELD_OUT_BLOCKS
    held_out = len(found[0]) < FEW_ALARMS * bundle.arl0
    for count, row in _rows("budget", used):
        if held_out and count % part_steps == 0:
            others, first = learnt.peaks.copy(), count // part_steps * _HELD_OUT_BLOCKS
            others[first : first + _HELD_OUT_BLOCKS] = np.nan
            for evidence in (frozen, learning):
                evidence.peaks.start_from(others, learnt.block)
                evidence.weigh()
        model.score(past.values[row], past.times[row], frozen.room)
        learning.room[:] = frozen.room
        frozen.take()
        learning.take()
        found[:, count] = frozen.ratios, learning.ratios, frozen.scores[0]
    return found[0], found[1], found[2]


def _model(bundle: Bundle, learnt: Learnt) -> LearntModel:
    zone, time = learnt.timezone, learnt.end_time
    return LearntModel(learnt.parameters, Given((), ()), bundle.period_s, zone, time, learns=False)


def _rows(label: str, used: Flags) -> Iterator[tuple[int, int]]:
    return enumerate(each_step(label, np.flatnonzero(used).tolist()))
