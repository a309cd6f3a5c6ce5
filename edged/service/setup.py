"""A configuration with all the files that it names, read and checked. Nothing is connected yet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pydantic import SecretStr

from edged.bundle import load_bundle, starting_bundle
from edged.detect.calibration import Bundle
from edged.errors import InputError
from edged.ingest.decoder import Decoder
from edged.ingest.slots import Drop
from edged.refit.roster import MOST_STREAMS, renamed
from edged.service.config import Config, MonitorConfig
from edged.service.mqtt.settings import Secrets, read_secrets
from edged.service.notify.targets import Target, load_targets
from edged.service.zone import local_zone
from edged.units import describe_duration

_FEWEST_STEPS_A_BUDGET = 10


class Origin(NamedTuple):
    """What a monitor without a bundle has begun with. Its state holds only as long as these do."""

    period_s: float
    timezone: str


@dataclass(frozen=True)
class Equipment:
    """What one monitor works with."""

    config: MonitorConfig
    bundle: Bundle
    decoder: Decoder

    @property
    def budget_s(self) -> float:
        return self.config.false_alarm_every or self.bundle.arl0 * self.bundle.period_s


@dataclass(frozen=True)
class Setup:
    config: Config
    secrets: Secrets
    monitors: list[Equipment]
    page_password: SecretStr | None
    targets: Sequence[Target]


def load_setup(config: Config, drop: Drop) -> Setup:
    """Raise an InputError if anything is wrong."""
    monitors = []
    for monitor in config.monitors:
        bundle = bundle_of(monitor)
        streams = max(bundle.size, MOST_STREAMS if monitor.learns else 0)
        decoder = Decoder(monitor.sources, config.limits, drop, streams=streams)
        monitors.append(Equipment(monitor, bundle, decoder))
    page_password = config.http.read_password() if config.http else None
    secrets = read_secrets(config.mqtt)
    return Setup(config, secrets, monitors, page_password, load_targets(config.notify, config.name))


def bundle_of(monitor: MonitorConfig, origin: Origin | None = None) -> Bundle:
    """Return what a monitor starts from. With no period at all, it is a stand-in at one second."""
    budget, period = monitor.false_alarm_every, monitor.period
    if monitor.bundle is None:
        assert budget is not None
        if period and budget < _FEWEST_STEPS_A_BUDGET * period:
            raise InputError(
                f"monitor {monitor.name}: false_alarm_every is under {_FEWEST_STEPS_A_BUDGET} "
                "steps; give a longer one, or a shorter period"
            )
        period_s, timezone = origin or Origin(1.0, local_zone())
        return starting_bundle(budget, period or period_s, monitor.timezone or timezone)
    bundle = load_bundle(monitor.bundle)
    if (monitor.learn or budget) and bundle.parameters is None:
        raise InputError(
            f"{monitor.bundle}: {'learn' if monitor.learn else 'another false_alarm_every'} needs "
            "a bundle from this release's `calib fit`; fit again, or do without"
        )
    if period and period != bundle.period_s:
        raise InputError(
            f"{monitor.bundle}: the bundle's period is {describe_duration(bundle.period_s)}; "
            f"remove period from monitor {monitor.name}, or fit again with --period"
        )
    if monitor.rename and bundle.streams and not monitor.learns:
        return replace(bundle, streams=renamed(bundle.streams, monitor.rename))
    return bundle
