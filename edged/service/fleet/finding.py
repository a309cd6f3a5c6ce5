"""For `edged send` at a hub: which gateway's monitor is meant, by what the broker has retained."""

import time
from contextlib import suppress

from edged.errors import InputError
from edged.service.fields import is_name
from edged.service.fleet.payloads import Listing, Status, is_first_release
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.mqtt.settings import Mqtt
from edged.text import list_names, printable

_PAUSE_S, _LONGEST_S = 0.5, 5.0


def find_monitor(
    mqtt: Mqtt, gateway: str | None, monitor: str | None, incident: str | None
) -> tuple[str, str] | None:
    """With no gateway, return None unless a monitor has that incident open."""
    if wrong := next((one for one in (gateway, monitor) if one and not is_name(one)), None):
        raise InputError(f"no gateway or monitor can be named {printable(wrong)}")
    scope = f"edged/{gateway or '+'}"
    retained = _retained(mqtt, [f"{scope}/status", f"{scope}/{monitor or '+'}/incidents"])
    status = Status(state="offline")
    with suppress(ValueError):
        status = Status.model_validate_json(retained.get(f"{scope}/status", b""))
    version = status.version
    if is_first_release(version):  # it would ignore the streams named, and act on all
        raise InputError(
            f"{gateway} runs {version}, which sends no reply; upgrade it, or publish pause, "
            f"resume, reset or accept on {scope}/MONITOR/cmd"
        )
    monitors, holders = [], []
    for topic, payload in retained.items():
        _, name, *rest = topic.split("/")
        with suppress(ValueError):
            listing = Listing.model_validate_json(payload)
            monitors.append((name, rest[0]))
            holders += [(name, rest[0]) for one in listing.open if one.id == incident]
    if gateway and status.monitors is not None:  # one that is gone leaves its list behind
        monitors = [(gateway, one) for one in status.monitors if monitor in (None, one)]
    found = holders or (monitors if gateway else [])
    if len(found) > 1:
        names = list_names([" ".join(one) for one in found])
        raise InputError(f"say with --gateway and --monitor which is meant: {names}")
    if gateway and not found:
        raise InputError(
            f"{mqtt.address} knows no {scope}/{monitor or '+'}; `edged check` lists the gateways"
        )
    return found[0] if found else None


def _retained(mqtt: Mqtt, filters: list[str]) -> dict[str, bytes]:
    found: dict[str, bytes] = {}
    with Connection(mqtt, tool_id("send", mqtt), filters) as connection:
        began = heard = time.monotonic()
        while (left := min(heard + _PAUSE_S, began + _LONGEST_S) - time.monotonic()) > 0:
            for topic, payload, retained in connection.receive(left):
                found[topic], heard = payload, time.monotonic() if retained else heard
    return found
