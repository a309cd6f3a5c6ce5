"""How the daemon connects. `edged check` goes by the same plan."""

from collections.abc import Iterable

from edged.ingest.topics import without_covered
from edged.service.config import Config
from edged.service.fleet_settings import FLEET
from edged.service.mqtt.session import Plan
from edged.service.mqtt.settings import Secrets
from edged.service.publisher import offline, prefix

# The states are retained, and come again at each connection. The broker has to keep the events.
FLEET_STATES = ("edged/+/status", "edged/+/+/incidents", "edged/+/+/silent")
FLEET_EVENTS = ("edged/+/+/incident", "edged/+/+/alarm", "edged/+/+/reply")

_LARGEST_OF_OURS = 2 << 20  # ours are read back, whatever limit the decoders have


def plan_of(config: Config, name: str, secrets: Secrets, former: Iterable[str] = ()) -> Plan:
    """`former` are monitors that may have gone, and left a retained message."""
    monitors, will = [one.name for one in config.monitors], offline(name)
    # By exact topic, as AWS IoT Core replays nothing to a wildcard.
    recall = [
        f"{prefix(name)}{monitor}/{kind}"
        for monitor in dict.fromkeys([*monitors, *former, *[FLEET] * bool(config.fleet)])
        for kind in ("alarm", "incidents")
    ]
    filters = list(command_topics(config, name))
    for integration in config.integrations:
        recall += integration.translated_topics(name, monitors)
        filters += integration.filters
    filters += [source.topic for one in config.monitors for source in one.sources]
    return Plan(
        config.mqtt,
        secrets,
        _client_id(config, name),
        without_covered(filters),
        max(config.limits.max_payload_bytes, _LARGEST_OF_OURS),
        recall=[*recall, will[0]],
        will=will,
    )


def fleet_plan(config: Config, name: str, secrets: Secrets) -> Plan:
    commands = [f"{prefix(name)}{FLEET}/cmd"] if config.fleet and config.fleet.commands else []
    client_id = f"{_client_id(config, name)}-{FLEET}"
    filters = [*FLEET_STATES, *FLEET_EVENTS, *commands]
    return Plan(config.mqtt, secrets, client_id, filters, _LARGEST_OF_OURS, kept=FLEET_EVENTS)


def command_topics(config: Config, name: str) -> dict[str, str]:
    """Return the monitor of each."""
    return {f"{prefix(name)}{one.name}/cmd": one.name for one in config.monitors if one.commands}


def _client_id(config: Config, name: str) -> str:
    return config.mqtt.client_id or f"edged-{name}"
