"""The schema of a bundle's `conditioning` in version 1, whose keys are older than today's names."""

from dataclasses import fields
from typing import Any

import numpy as np

from edged.model.fitted.baselines import Drift
from edged.model.fitted.cleaning import Cleaning
from edged.model.fitted.conditioning import Conditioning
from edged.model.fitted.cycles import Profile
from edged.model.fitted.forecast import Terms
from edged.model.fitted.lanes import SPREAD, Lanes

# The keys of each part, in the order of its class's fields.
_KEYS: dict[type, tuple[str, ...]] = {
    Cleaning: ("total", "hold", "patience", "lowest", "highest", "centre", "scale"),
    Profile: ("values", "glide"),
    Terms: ("starts", "features", "factors"),
    Drift: ("level", "spread", "level_gain", "spread_gain", "reach", "speed"),
    Lanes: (
        *("shift", "gain", "dither", "weight", "handicap"),
        *("quietest", "spread_of_peers", "ideal", "longest_run"),
    ),
}


def read_conditioning(stored: dict[str, Any]) -> Conditioning:
    def part(kind: type, key: str) -> Any:
        return kind(*(stored[key][name] for name in _KEYS[kind]))

    return Conditioning(
        timezone=stored["timezone"],
        end_time=stored["end_time"],
        cleaning=part(Cleaning, "habits"),
        day=part(Profile, "day"),
        week=part(Profile, "week"),
        terms=part(Terms, "terms"),
        drift=part(Drift, "drift"),
        tables=stored["tables"],
        lanes=part(Lanes, "lanes"),
        farthest=stored["farthest"],
        evidence_scale=stored["caution"],
    )


def write_conditioning(model: Conditioning) -> dict[str, Any]:
    def part(value: Any) -> dict[str, Any]:
        values = (getattr(value, field.name) for field in fields(value))
        return dict(zip(_KEYS[type(value)], values, strict=True))

    return {
        "timezone": model.timezone,
        "end_time": model.end_time,
        "habits": part(model.cleaning),
        "day": part(model.day),
        "week": part(model.week),
        "terms": part(model.terms),
        "drift": part(model.drift),
        "tables": model.tables,
        "lanes": part(model.lanes) | {"plunge": _fall_that_ends_an_alarm(model.lanes)},
        "farthest": model.farthest,
        "caution": model.evidence_scale,
    }


def _fall_that_ends_an_alarm(lanes: Lanes) -> Any:
    """Only release 0.1.0 reads this, and it must be able to run a bundle of its own version."""
    gains = lanes.gain.copy()
    gains[SPREAD] *= 0.349  # which takes out the scale of a root of a score
    return (8 * gains**2).astype(np.float32)
