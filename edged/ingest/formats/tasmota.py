"""Tasmota's `SENSOR` telemetry."""

import re
from collections.abc import Sequence
from typing import Any

from edged.ingest.formats import tree
from edged.ingest.formats.channel import Channel
from edged.ingest.formats.documents import object_format
from edged.ingest.formats.times import read_time
from edged.ingest.readings import Readings


def read(channel: Channel, document: dict[str, Any]) -> Sequence[Readings]:
    return tree.read(channel, document, read_time(document.pop("Time", None), channel.rules.zone))


FORMAT = object_format(
    read,
    usual_topics=re.compile(
        r"(^|/)tele/([^/]+/)?(SENSOR|STATE|LWT|UPTIME|INFO\d)$"
        r"|(^|/)stat/([^/]+/)?(RESULT|STATUS\d+)$"
        r"|^cmnd/[^/]+/[^/]+$|^tasmota/discovery/"
    ),
    idle_topics=re.compile(r"(?<!/SENSOR)$"),
    housekeeping=re.compile(
        r"/ENERGY/(Total\w*|Today\w*|Yesterday\w*|Period|(Ex|Im)port\w+)(/\d+)?$"
        r"|/SENSOR/(COUNTER/|ESP32/|Epoch$)"
        r"|/SENSOR/.+/(Id|Address|Device|Endpoint|LinkQuality|Battery\w*|RSSI)$"
    ),
)
