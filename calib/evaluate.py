"""A bundle's run lengths on simulated streams, healthy or with some of them changed."""

import math

import numpy as np

from calib.describe import is_fitted
from calib.simulation.budget import healthy_curve
from calib.simulation.plants import Scheme
from calib.simulation.runs import RunLengths, Scenario, run_lengths
from calib.simulation.steady_state import cost
from edged.detect.calibration import Bundle

# In units of `cost`. It is a minute or two on two cores.
_MOST_WORK = 2e11


def evaluate_change(
    bundle: Bundle, changed: int, shift: float, spread: float, runs: int, seed: int
) -> RunLengths:
    affected = np.arange(bundle.size) < changed
    shifts, spreads = np.where(affected, shift, 0.0), np.where(affected, spread, 1.0)
    scenario = Scenario(shifts, spreads, ranked=_ranks(bundle))
    longest = int(max(min(30 * bundle.arl0, _affordable_steps(bundle, runs)), 1000))
    return run_lengths(Scheme.of(bundle), bundle.h, scenario, runs, longest, _random(seed))


def evaluate_healthy(bundle: Bundle, runs: int, seed: int) -> tuple[RunLengths, bool]:
    """Return the run lengths, and whether they were counted. If too long, they are estimated."""
    scheme, arl0, random = Scheme.of(bundle), bundle.arl0, _random(seed)
    if 3 * arl0 <= _affordable_steps(bundle, runs):
        scenario = Scenario(ranked=_ranks(bundle))
        return run_lengths(scheme, bundle.h, scenario, runs, int(30 * arl0), random), True
    curve = healthy_curve(scheme, arl0, random)
    arl = curve.arl0(bundle.h)
    if arl > 10 * arl0:  # beyond what this simulation can tell
        return RunLengths(10 * arl0, 10 * arl0, 0.0, unfinished=runs), False
    # Rare alarms come as a Poisson process, so the waits' deviation equals their mean.
    return RunLengths(arl, arl, arl * math.expm1(curve.error(bundle.h))), False


def _ranks(bundle: Bundle) -> bool:
    return bundle.local.reference_size > 0 and not is_fitted(bundle)


def _affordable_steps(bundle: Bundle, runs: int) -> float:
    return _MOST_WORK / (runs * (bundle.size + 5) * cost(bundle.local))


def _random(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 2])  # never the draws that made the bundle
