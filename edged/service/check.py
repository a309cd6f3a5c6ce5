"""`edged check`: try all that `edged run` needs, publish nothing, and say what arrives."""

import sys
import time
from pathlib import Path

from edged.errors import InputError, RunError
from edged.ingest.topics import without_covered
from edged.service.census import Census
from edged.service.config import Config, load_config
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.mqtt.settings import read_secrets
from edged.service.setup import bundle_of
from edged.service.unheard import Unheard
from edged.units import describe_duration

_READINGS, _SHORTEST_S, _LONGEST_S = 3, 5.0, 20.0


def check(path: Path, duration_s: float | None) -> None:
    config = load_config(path)
    read_secrets(config.mqtt)
    censuses, absent = [], None
    for monitor in config.monitors:
        try:
            bundle = bundle_of(monitor)
        except InputError as error:
            if monitor.bundle is None or monitor.bundle.exists():
                raise
            bundle, absent = None, error  # before the first fit, the names are worth seeing
        censuses.append(Census(monitor, bundle, config.limits))
    print(f"Configuration {path} is valid. This edged is named {config.name}.")
    for census in censuses:
        print(census.introduce())
    if not censuses:
        print("Nothing is watched: add a [[monitor]].")
    usual_s = max((one.usual_s() for one in censuses), default=0.0)
    duration_s = duration_s or min(max(_READINGS * usual_s, _SHORTEST_S), _LONGEST_S)
    try:
        _listen(config, censuses, duration_s)
    except RunError as error:
        if not absent:
            raise
        print(f"edged: {error}", file=sys.stderr)
    if absent:
        raise absent


def _listen(config: Config, censuses: list[Census], duration_s: float) -> None:
    filters = [one for census in censuses for one in census.filters]
    unheard, received = Unheard(filters), 0
    with Connection(config.mqtt, tool_id("check"), without_covered(filters)) as connection:
        refused = connection.session.refused if connection.session else []
        listening = f"Listening for {describe_duration(duration_s)}, or until Ctrl-C."
        began = time.monotonic()
        try:
            print(f"Connected to {config.mqtt.address}. {listening}", flush=True)
            while (left := began + duration_s - time.monotonic()) > 0:
                messages = connection.receive(left)
                received += len(messages)
                unheard.hear(messages)
                for census in censuses:
                    census.take(messages, time.monotonic(), time.time())
        except KeyboardInterrupt:
            duration_s = time.monotonic() - began
        lost = connection.problem
    print(f"Received {received:,} messages.")
    for one in unheard.filters:
        why = "The broker refused the subscription to" if one in refused else "Nothing arrived on"
        print(
            f"{why} {one}. Check the topic, that its devices publish, and that the broker's "
            "access list lets this user read it."
        )
    for census in censuses:
        print("", *census.report(duration_s), sep="\n")
    if lost:
        raise RunError(f"lost the broker while listening: {lost}")
