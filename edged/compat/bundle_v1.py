"""The schema of a bundle's `conditioning` in version 1, whose keys are older than today's names."""

from typing import Any

from edged.compat.fitted_v1.baselines import Drift
from edged.compat.fitted_v1.cleaning import Cleaning
from edged.compat.fitted_v1.conditioning import Conditioning
from edged.compat.fitted_v1.cycles import Profile
from edged.compat.fitted_v1.evidence import FittedEvidence
from edged.compat.fitted_v1.forecast import Terms
from edged.compat.fitted_v1.lanes import Lanes
from edged.compat.fitted_v1.model import FittedModel
from edged.detect.calibration import Bundle
from edged.detect.evidence import Evidence
from edged.model.protocol import Model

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


def medians(bundle: Bundle) -> list[tuple[str, float, float]]:
    """Return each stream's name, its median in the history and its scale, if the bundle has any."""
    if not isinstance(bundle.conditioning, Conditioning):
        return []
    cleaning = bundle.conditioning.cleaning
    return list(zip(bundle.streams or (), cleaning.centre, cleaning.scale, strict=True))


def parts(bundle: Bundle) -> tuple[Model, Evidence]:
    assert isinstance(bundle.conditioning, Conditioning)
    model = FittedModel(bundle.conditioning, bundle.period_s)
    return model, FittedEvidence(bundle, bundle.conditioning, model)
