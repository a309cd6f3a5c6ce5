"""`edged send`: one command to the running daemon, by way of the broker."""

import getpass
import json
import secrets
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from edged.errors import InputError, RunError
from edged.messages import encode
from edged.requests import Request
from edged.service.config import Config, load_config
from edged.service.fleet.finding import find_monitor
from edged.service.fleet_settings import FLEET
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.publisher import prefix
from edged.text import list_names, printable

_TIMEOUT_S = 10.0
_LONGEST_REPLY = 2000


def send(path: Path, gateway: str | None, monitor: str | None, keys: dict[str, Any]) -> None:
    """`keys` are those of a message on `cmd`, with None for those not given."""
    config = load_config(path)
    if len(parts := str(keys["incident"]).split("/")) > 2:  # as the hub's page and log have it
        gateway, monitor, keys = parts[0], parts[1], keys | {"incident": parts[-1]}
    gateway, name = _choose(config, path, gateway, monitor, keys["incident"])
    request = secrets.token_hex(8)
    given = {key: value for key, value in keys.items() if value is not None}
    payload = encode({"by": _user(), **given, "request": request})
    try:
        Request(name, payload).command()
    except ValueError as error:
        raise InputError(str(error)) from None

    base, status = f"{prefix(gateway)}{name}/", f"{prefix(gateway)}status"
    client_id = tool_id("send", config.mqtt)
    connection = Connection(config.mqtt, client_id, [f"{base}reply", status])
    # An empty command is ignored, and as a will it shows whether the broker takes QoS 1.
    connection.change(replace(connection.plan, will=(f"{base}cmd", b"", 1, False)))
    with connection:
        connection.publish(f"{base}cmd", payload, 1)
        deadline, state = time.monotonic() + _TIMEOUT_S, None
        while state != "offline" and (left := deadline - time.monotonic()) > 0:
            for topic, data, _ in connection.receive(left):
                said = _read(data)
                if said.get("request") == request:
                    return _show(said)
                state = said.get("state") if topic == status else state
    if state != "online":
        raise RunError(f"{gateway} is not online at {config.mqtt.address}; start `edged run`")
    ways = "the broker lets" if gateway == config.name else "its bridge is up, and lets"
    raise RunError(
        f"no reply from {gateway} in {_TIMEOUT_S:.0f} s. It needs commands = true, and a reload "
        f"if that is new. See that {ways} this user write {base}cmd and read {base}reply"
    )


def _choose(
    config: Config, path: Path, gateway: str | None, monitor: str | None, incident: str | None
) -> tuple[str, str]:
    """Return the gateway and the monitor. A hub finds them by the incident, if it is open."""
    if gateway != config.name and (gateway or (config.fleet and incident)):
        found = find_monitor(config.mqtt, gateway, monitor, incident)
        if found and found[0] != config.name:
            return found
        if not (found or config.monitors):
            raise InputError("no gateway has that incident open; for a past one, give --gateway")
        monitor = found[1] if found else monitor
    takers = {one.name: one.commands for one in config.monitors}
    takers |= {FLEET: config.fleet.commands} if config.fleet else {}
    others = ". For another gateway, give --gateway" if config.fleet else ""
    if not (known := [name for name in takers if monitor in (None, name)]):
        raise InputError(
            f"{path}: there is no such monitor; it has {list_names([*takers])}{others}"
        )
    if not (names := [name for name in known if takers[name]]):
        table = "[fleet]" if config.fleet and known == [FLEET] else "the [[monitor]]"
        raise InputError(
            f"{path}: commands are off; add commands = true to {table} and reload{others}"
        )
    if len(names) > 1:
        raise InputError(f"{path}: say with --monitor which is meant: {list_names(names)}")
    return config.name, names[0]


def _user() -> str | None:
    with suppress(OSError, KeyError):  # a user may have no name
        return getpass.getuser()
    return None


def _read(data: bytes) -> dict[str, Any]:
    with suppress(ValueError, TypeError, RecursionError):
        return dict(json.loads(data))
    return {}


def _show(reply: dict[str, Any]) -> None:
    text = printable(str(reply.get("text")), _LONGEST_REPLY)
    if not reply.get("ok"):
        raise InputError(text)
    print(text)
