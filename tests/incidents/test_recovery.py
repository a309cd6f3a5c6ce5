"""The CUSUM that ends a fault, against a slow and obvious version."""

import numpy as np
import pytest
from scipy.stats import norm

from edged.detect.changes import DOWN, NOISIER, QUIETER, UP
from edged.detect.evidence import Evidence
from edged.incidents.recovery import Recovery
from edged.model.standard import StandardModel
from tests.support.bundles import quick_bundle
from tests.support.faults import healthy

BEFORE, FAULT = 10, 120


def fault_of(scores, kind):
    count = len(scores)
    if kind == NOISIER:
        return norm(0, np.clip(np.sqrt((np.sum(scores**2) + 2) / (count + 2)), 1.5, 3))
    if kind == QUIETER:
        return norm(0, np.clip(np.sqrt(np.mean(scores**2)), 0.5, 1 / 1.5))
    sign, spread = 1 if kind == UP else -1, np.sqrt((count * scores.var() + 2) / (count + 2))
    return norm(sign * np.clip(sign * scores.mean(), 0.5, 1.5), np.clip(spread, 1, 3))


def slow_end(scores, kind):
    scores, known, evidence = scores.clip(-6, 6), BEFORE, 0.0
    for step in range(BEFORE, len(scores)):
        fault, x = fault_of(scores[:known], kind), scores[step]
        wild = 0 if kind == QUIETER else 0.3 * norm(0, 2).pdf(x)
        evidence = max(evidence + np.log(norm.pdf(x) / max(fault.pdf(x), wild)), 0)
        known = known if evidence else step + 1
        divergence = np.log(fault.std()) + ((1 + fault.mean() ** 2) / fault.var() - 1) / 2
        if evidence > min(2 * np.log(known + 10), 38 * divergence):
            return step
    return None


def kernel_end(scores, kind):
    evidence, stream, no = Evidence(quick_bundle(1)), np.zeros(1, np.int64), np.zeros(1, bool)
    recovery = Recovery(StandardModel(1), evidence, 1e6)
    for step, score in enumerate(scores):
        evidence.room[:] = score
        evidence.update()
        if step == BEFORE - 1:
            recovery.begin(stream, stream + kind, stream + BEFORE)
            recovery.watch(stream, stream, stream + 1)
        elif step >= BEFORE and recovery.follow(no) is not None:
            return step
    return None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "shift", "scale"),
    [(UP, 0.8, 1), (UP, 50, 1), (DOWN, -2, 1.5), (NOISIER, 0, 2.5), (QUIETER, 0, 0.3)],
)
def test_it_ends_where_the_equations_do(kind, shift, scale, seed):
    scores = healthy(FAULT + 150, 1, seed)[:, 0].astype(np.float32).astype(float)
    scores[:FAULT] = (shift + scale * scores[:FAULT]).astype(np.float32)
    end = slow_end(scores, kind)
    assert end is not None
    assert kernel_end(scores, kind) == end
