"""From a statistic and a budget to a bundle, for streams of independent N(0, 1) scores."""

import sys

import numpy as np

from calib.simulation.budget import healthy_curve, share_budget
from calib.simulation.plants import Scheme
from calib.simulation.steady_state import cost, memory, steady_state
from edged import __version__
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local.protocol import LocalStatistic
from edged.errors import InputError
from edged.kernels.jit import compiled

_SHORTEST_BUDGET = 30
_UNCOMPILED = (
    "calib: numba is missing or EDGED_JIT is off, so this will be hundreds of times slower. "
    "A bundle made on another machine runs here all the same."
)


def calibrate(
    local: LocalStatistic,
    size: int,
    arl0: float,
    *,
    global_choice: GlobalChoice,
    period_s: float,
    seed: int,
    false_name_rate: float | None = None,
) -> Bundle:
    """Simulate the quantile table and then, against that very table, the limit."""
    if not compiled():
        print(_UNCOMPILED, file=sys.stderr)
    scheme = Scheme(local, global_choice, *steady_state(local, seed, _samples(local, size)), size)
    random = np.random.default_rng([seed, 1])
    if global_choice.kind == "combined":
        scheme, curve = share_budget(scheme, arl0, random)
    else:
        curve = healthy_curve(scheme, arl0, random)
    h = curve.limit(arl0)
    if h == 0:
        fix = "a lower --b" if global_choice.b else "a statistic for smaller shifts"
        raise InputError(
            f"a healthy G leaves zero less than once in {arl0:,.0f} steps, so no limit meets that "
            f"budget; give a longer one, or {fix}"
        )
    budgets = np.geomspace(_SHORTEST_BUDGET, arl0, 16).tolist()
    limit = {
        "method": curve.method,
        "extrapolated_from": curve.extrapolated_from,
        "error": curve.error(h),
        "arl0s": budgets,
        "limits": [*(curve.limit(budget, precision=1e-3) for budget in budgets[:-1]), h],
    }
    return Bundle(
        size=size,
        period_s=period_s,
        arl0=arl0,
        h=h,
        local=local,
        global_choice=scheme.choice,
        distribution=scheme.distribution,
        pool=scheme.pool,
        false_name_rate=false_name_rate or min(0.001, 0.1 / size),
        seed=seed,
        made={"version": __version__, "limit": limit},
    )


def _samples(local: LocalStatistic, size: int) -> int:
    """A table must know W much better than one step of all the streams shows it."""
    usual = 1e8 if size >= 100 else min(1e9 / cost(local), 3e7)
    return int(max(usual, min(500 * memory(local) * size, 1e9)))
