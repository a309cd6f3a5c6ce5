"""Uplinks from The Things Stack and ChirpStack 4. Only what the device's codec made is read."""

import re
from collections.abc import Sequence
from typing import Any

from edged.ingest.formats import tree
from edged.ingest.formats.channel import Channel, Refusal
from edged.ingest.formats.documents import field, object_format
from edged.ingest.formats.times import read_time
from edged.ingest.readings import Readings


def read(channel: Channel, document: dict[str, Any]) -> Sequence[Readings]:
    if document.get("simulated"):
        raise Refusal("bad_quality", "the uplink is simulated")
    path = "uplink_message/decoded_payload" if "uplink_message" in document else "object"
    decoded = field(document, path)
    if not isinstance(decoded, dict):
        raise Refusal("no_value", "the uplink is not decoded; give the device a payload codec")
    time = read_time(document.get("received_at", document.get("time")), channel.rules.zone)
    whole_path = channel.rules.source.format == "auto"
    return tree.read(channel, decoded, time, f"{channel.topic}/{path}" if whole_path else "")


FORMAT = object_format(
    read,
    usual_topics=re.compile(
        r"^v3/[^/]+/devices/[^/]+/(up|join|down|service|location)(/|$)"
        r"|^application/[^/]+/device/[0-9a-f]{16}/(event|command)/"
    ),
    idle_topics=re.compile(
        r"/devices/[^/]+/(up/|join|down/|service/|location/)"
        r"|/device/[^/]+/(command/|event/(?!up$))"
    ),
)
