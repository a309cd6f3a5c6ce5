"""ESPHome's sensor states."""

import re

from edged.ingest.formats import bare
from edged.ingest.formats.channel import Format

FORMAT = Format(
    bare.read,
    takes_bare=True,
    idle_topics=re.compile(r"^(?!.*/(binary_)?sensor/[^/]+/state$)"),
    housekeeping=re.compile(
        r"[/_](uptime|wifi_(signal|strength)|rssi|heap_(free|max_block|fragmentation)|free_heap"
        r"|loop_time|version|b?ssid|(ip|mac)_address|reset_reason)(_[^/]*)?/state$"
    ),
)
