"""Everything that a fitted bundle of version 1 knows about the streams."""

from dataclasses import asdict, dataclass, fields
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from edged.compat.fitted_v1.baselines import Drift
from edged.compat.fitted_v1.cleaning import Cleaning
from edged.compat.fitted_v1.cycles import Profile
from edged.compat.fitted_v1.forecast import FEATURES, Terms
from edged.compat.fitted_v1.lanes import FORECASTS, LANES, Lanes
from edged.compat.fitted_v1.tables import KNOTS
from edged.detect.calibration import LAST_TIME
from edged.kernels.arrays import Floats


@dataclass(frozen=True, eq=False)
class Conditioning:
    """`terms`, `drift` and `tables` list every stream's LEVEL lane, then OWN, then PEERS."""

    timezone: str
    end_time: float
    """The start of the history's last step."""
    cleaning: Cleaning
    day: Profile
    week: Profile
    terms: Terms
    drift: Drift
    tables: NDArray[np.float16]
    lanes: Lanes
    farthest: Floats
    """The largest LEVEL residual of each stream. Infinite if the history is too short to tell."""
    evidence_scale: float
    """Up to 1: what all evidence is multiplied by, so that the history keeps the budget."""

    def check(self, size: int) -> None:
        """Raise unless it is sound for so many streams. Kernels trust what passes here."""
        ZoneInfo(self.timezone)
        if not (self._has_shapes(size) and self._has_sound_values(size)):
            raise ValueError("bad conditioning")

    def _has_shapes(self, size: int) -> bool:
        terms, lanes = self.terms, [getattr(self.lanes, part.name) for part in fields(Lanes)]
        wanted = [
            *((part, "f8", (size,)) for part in asdict(self.cleaning).values()),
            *((part.values, "f2", (len(part.values), size)) for part in (self.day, self.week)),
            *((part.glide, "f8", (size,)) for part in (self.day, self.week)),
            (self.farthest, "f8", (size,)),
            (terms.starts, "u4", (FORECASTS * size + 1,)),
            (terms.features, "u4", (int(terms.starts[-1]),)),
            (terms.factors, "f4", (int(terms.starts[-1]),)),
            *((part, "f8", (FORECASTS * size,)) for part in asdict(self.drift).values()),
            (self.tables, "f2", (FORECASTS * size, KNOTS.size)),
            *((part, "f4", (LANES, size)) for part in lanes[:5]),
            *((part, "f4", (size,)) for part in lanes[5:]),
        ]
        return all(
            array.dtype == dtype and array.shape == shape and not np.isnan(array).any()
            for array, dtype, shape in wanted
        )

    def _has_sound_values(self, size: int) -> bool:
        terms, lanes = self.terms, self.lanes
        positive = (
            self.cleaning.scale,
            self.cleaning.usable_steps,
            self.drift.spread,
            lanes.longest_run,
        )
        finite = (self.tables, terms.factors, lanes.shift, lanes.gain, lanes.weight, lanes.handicap)
        return bool(
            0 < self.evidence_scale <= 1
            and abs(self.end_time) < LAST_TIME
            and (terms.starts[:-1] <= terms.starts[1:]).all()
            and (terms.starts[: size + 1] == np.arange(size + 1)).all()
            and (terms.factors[:size] > 0).all()
            and (terms.features < FEATURES * size).all()
            and (lanes.quietest <= 0).all()
            and (np.abs(lanes.dither) <= 1).all()
            and all((array > 0).all() for array in positive)
            and all(np.isfinite(array).all() for array in finite)
        )
