"""A bundle in memory. `edged.bundle` reads and writes it."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol
from zoneinfo import ZoneInfo

from edged.detect.caution import AT_FIRST
from edged.detect.distribution import Distribution
from edged.detect.global_statistics import GlobalChoice
from edged.detect.lanes import LANES
from edged.detect.local.protocol import LocalStatistic
from edged.detect.peaks import Peaks, Ring, check_peaks
from edged.kernels.arrays import Floats, Integers, Singles
from edged.model.clock import DAY_S
from edged.model.parameters import Parameters

# A healthy W that passes a high level stays above it for about so many steps.
_STEPS_ABOVE = 8
LAST_TIME = 253_370_764_800  # the year 9999 begins


class Fitted(Protocol):
    """What every bundle that is not merely simulated knows."""

    @property
    def timezone(self) -> str: ...

    @property
    def end_time(self) -> float:
        """The start of the history's last step."""

    def check(self, size: int) -> None:
        """Raise unless it is sound for so many streams. Kernels trust what passes here."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Learnt:
    """Where a monitor stands after its history, if it had any."""

    timezone: str
    end_time: float
    parameters: Parameters
    peaks: Ring
    block: Integers
    """Each stream's steps for each of its peaks."""
    caution: float
    learning_caution: float
    """What keeps the budget in the history: as fitted, and for a monitor that goes on learning."""

    @classmethod
    def of_nothing(cls, timezone: str, size: int, period_s: float) -> "Learnt":
        blank = Peaks(len(LANES), size, DAY_S / period_s)
        return cls(
            timezone=timezone,
            end_time=0.0,
            parameters=Parameters.unknown(size),
            peaks=blank.ring,
            block=blank.block,
            caution=AT_FIRST,
            learning_caution=AT_FIRST,
        )

    def check(self, size: int) -> None:
        ZoneInfo(self.timezone)
        self.parameters.check(size)
        check_peaks(self.peaks, self.block, (len(LANES), size))
        cautions = self.caution, self.learning_caution
        if not (abs(self.end_time) < LAST_TIME and all(0 < one < math.inf for one in cautions)):
            raise ValueError("bad caution or time")


@dataclass(frozen=True, eq=False, kw_only=True)
class Bundle:
    """A calibration. `size`, `streams`, `period_s`, `arl0` and `h` are public."""

    size: int
    """The number of streams."""
    streams: tuple[str, ...] | None = None
    """Their names, in the order that `Monitor.step` takes. None from `calib simulate`."""
    period_s: float
    """Seconds from one step to the next."""
    arl0: float
    """The budget: the mean number of steps between false alarms."""
    h: float
    """The limit. G above it raises an incident."""

    local: LocalStatistic = field(repr=False)
    global_choice: GlobalChoice = field(repr=False)
    distribution: Distribution = field(repr=False)
    pool: Singles = field(repr=False)
    """Healthy steady states of the local statistic, a column each."""
    false_name_rate: float = field(repr=False)
    """The chance that an incident names a given unchanged stream."""
    seed: int = field(default=0, repr=False)
    ignored: tuple[str, ...] = field(default=(), repr=False)
    """Streams that the history had and `fit` left out."""
    usual_steps: Floats | None = field(default=None, repr=False)
    """The usual number of steps from each stream's reading to its next."""
    learnt: Learnt | None = field(default=None, repr=False)
    conditioning: Fitted | None = field(default=None, repr=False)
    """In its place in a fitted bundle of version 1."""
    made: dict[str, Any] = field(default_factory=dict, repr=False)
    """How it was made and from what, for `calib` and `edged check`. No step depends on it."""
    fingerprint: str = field(default="", repr=False)
    """A checksum of the calibration, set on loading."""

    @property
    def parameters(self) -> Parameters | None:
        return self.learnt.parameters if self.learnt else None

    @property
    def timezone(self) -> str:
        fitted = self.learnt or self.conditioning
        return fitted.timezone if fitted else "UTC"

    @property
    def end_time(self) -> float:
        fitted = self.learnt or self.conditioning
        return fitted.end_time if fitted else 0.0

    @property
    def global_kind(self) -> str:
        return self.global_choice.kind

    @property
    def sure_level(self) -> float:
        """A W that is high enough for an alarm of its own."""
        return self.distribution.level(min(_STEPS_ABOVE / (self.size * self.arl0), 1e-3))
