"""Zigbee2MQTT's device states, as JSON or one attribute a topic."""

import re
from collections.abc import Sequence
from typing import Any

from edged.ingest.formats import tree
from edged.ingest.formats.channel import Channel
from edged.ingest.formats.documents import object_format
from edged.ingest.formats.times import read_time
from edged.ingest.readings import Readings


def read(channel: Channel, state: dict[str, Any]) -> Sequence[Readings]:
    state.pop("update", None)
    state.pop("device", None)
    if "battery" in state:
        state.pop("voltage", None)  # the battery's; on a mains device it is a measurement
    return tree.read(channel, state, read_time(state.pop("last_seen", None), channel.rules.zone))


FORMAT = object_format(
    read,
    takes_bare=True,
    usual_topics=re.compile(r"^zigbee2mqtt/"),
    idle_topics=re.compile(
        r"^[^/]+/bridge/|/(set|get)(/[^/]+)?$|/availability$|/zigbee2mqtt/bridge/"
    ),
    housekeeping=re.compile(
        r"/(linkquality|last_seen|elapsed|battery(_low|_state|_voltage)?|(produced_)?energy"
        r"|device_temperature|power_outage_\w+|power_on_behavior|child_lock|indicator_mode"
        r"|update_available|update-\w+|\w+_(calibration|precision))$"
    ),
)
