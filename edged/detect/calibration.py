"""A bundle in memory. `edged.bundle` reads and writes it."""

from dataclasses import dataclass, field
from typing import Any

from edged.detect.distribution import Distribution
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local.protocol import LocalStatistic
from edged.kernels.arrays import Floats, Singles
from edged.model.fitted.conditioning import Conditioning

# A healthy W that passes a high level stays above it for about so many steps.
_STEPS_ABOVE = 8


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
    conditioning: Conditioning | None = field(default=None, repr=False)
    made: dict[str, Any] = field(default_factory=dict, repr=False)
    """How it was made, for people. Nothing at run time depends on it."""
    fingerprint: str = field(default="", repr=False)
    """A checksum of the calibration, set on loading."""

    @property
    def global_kind(self) -> str:
        return self.global_choice.kind

    @property
    def top_level(self) -> float:
        """About the largest W in a healthy step."""
        return self.distribution.level(min(0.1, 1 / self.size))

    @property
    def sure_level(self) -> float:
        """A W that is high enough for an alarm of its own."""
        return self.distribution.level(min(_STEPS_ABOVE / (self.size * self.arl0), 1e-3))
