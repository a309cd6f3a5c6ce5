"""A configuration with all the files that it names, read and checked. Nothing is connected yet."""

from dataclasses import dataclass

from edged.bundle import load_bundle
from edged.detect.calibration import Bundle
from edged.ingest.decoder import Decoder
from edged.ingest.slots import Drop
from edged.service.config import Config, MonitorConfig
from edged.service.mqtt.settings import Secrets, read_secrets


@dataclass(frozen=True)
class Equipment:
    """What one monitor works with."""

    config: MonitorConfig
    bundle: Bundle
    decoder: Decoder


@dataclass(frozen=True)
class Setup:
    config: Config
    secrets: Secrets
    monitors: list[Equipment]


def load_setup(config: Config, drop: Drop) -> Setup:
    """Raise an InputError if anything is wrong."""
    monitors = []
    for monitor in config.monitors:
        bundle = load_bundle(monitor.bundle)
        decoder = Decoder(monitor.sources, config.limits, drop, streams=bundle.size)
        monitors.append(Equipment(monitor, bundle, decoder))
    return Setup(config, read_secrets(config.mqtt), monitors)
