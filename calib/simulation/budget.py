"""How a budget is simulated: by which method, and with how much work."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri

from calib.simulation.curve import Curve
from calib.simulation.plain import plain_curve
from calib.simulation.plants import Scheme
from calib.simulation.scaling import scaled_curve
from calib.simulation.splitting import splitting_curve
from calib.simulation.steady_state import cost
from edged.detect.global_statistics import GlobalChoice

_LONGEST_PLAIN = 3000
_MOST_WORK = 4e10  # in units of `cost`, some 20 s of one core
_ALWAYS_SIMULATED = 1000  # streams, whatever the work
_LEAST_SCORES = 4e8  # likewise
# More precision than the first of these gives is not worth waiting for.
_ENOUGH_STEPS, _ENOUGH_ALARMS = 4e6, 4000

# The part of the false alarms that `combined` leaves to G. More slows it when many streams change,
# and less when one does.
_SHARE_OF_G = 0.62
# D is the largest of three chi-square processes. Its excursions above a level begin about this
# many times as often as one of them is found above it.
_EXCURSIONS_OF_D = 1.7


def healthy_curve(scheme: Scheme, arl0: float, random: np.random.Generator) -> Curve:
    """Simulate healthy plants well enough to know the limits for budgets up to `arl0`."""
    plain = arl0 <= _LONGEST_PLAIN
    least_steps = 400 * max(arl0, 500) if plain else 100_000 * math.log(arl0)
    most_streams = max(int(_MOST_WORK / (least_steps * cost(scheme.local))), _ALWAYS_SIMULATED)
    if scheme.choice.kind == "combined" and not (plain and scheme.size <= most_streams):
        return _with_d(healthy_curve(_without_d(scheme), arl0 / _SHARE_OF_G, random), scheme)
    if scheme.size > most_streams:
        small = replace(scheme, size=min(most_streams, max(scheme.size // 4, _ALWAYS_SIMULATED)))
        return scaled_curve(scheme, small, healthy_curve(small, arl0, random), arl0, random)
    scores = max(_MOST_WORK / (2 if plain else 1) / cost(scheme.local), _LEAST_SCORES)
    steps = int(min(max(scores / scheme.size, least_steps), _ENOUGH_STEPS, _ENOUGH_ALARMS * arl0))
    if plain:
        return plain_curve(scheme, steps, random)
    return splitting_curve(scheme, arl0, steps, random)


def share_budget(scheme: Scheme, arl0: float, random: np.random.Generator) -> tuple[Scheme, Curve]:
    """Put the D of `combined` on G's scale, so that one limit gives each its share."""
    alone = healthy_curve(_without_d(scheme), arl0 / _SHARE_OF_G, random)
    h = max(alone.limit(arl0 / _SHARE_OF_G), 1e-3)
    d = float(chdtri(scheme.size, (1 - _SHARE_OF_G) / (arl0 * _EXCURSIONS_OF_D)))
    # A D halfway from its mean to its limit becomes h / 4, as G does, so both are calm alike.
    offset = scheme.size + (d - scheme.size) / 3
    choice = replace(scheme.choice, dense_offset=offset, dense_scale=h / (d - offset))
    shared = replace(scheme, choice=choice)
    # With a short budget the two often alarm together, so they are simulated together.
    if arl0 <= _LONGEST_PLAIN and alone.extrapolated_from is None:
        return shared, healthy_curve(shared, arl0, random)
    return shared, _with_d(alone, shared)


def _without_d(scheme: Scheme) -> Scheme:
    return replace(scheme, choice=GlobalChoice("quantile"))


def _with_d(alone: Curve, scheme: Scheme) -> Curve:
    def arl0(limit: float) -> float:
        d = scheme.choice.dense_offset + limit / scheme.choice.dense_scale
        rate = 1 / alone.arl0(limit) + _EXCURSIONS_OF_D * float(chdtrc(scheme.size, d))
        return 1 / rate if rate else math.inf

    return replace(alone, arl0=arl0, error=lambda limit: math.hypot(alone.error(limit), 0.08))
