"""rtl_433's events. All devices share a topic, so the payload names the streams."""

import re
from collections.abc import Sequence
from typing import Any

from edged.ingest.formats import tree
from edged.ingest.formats.channel import Channel, Refusal
from edged.ingest.formats.documents import joined, object_format
from edged.ingest.formats.times import read_time
from edged.ingest.readings import Readings

_IDENTITY = ("model", "subtype", "channel", "id")
_HOUSEKEEPING = (
    r"battery_\w+|protocol|mic|mod|freq[12]?|rssi|snr|noise|sequence_num|seq|counter"
    r"|message_type|msg_type|flags|status|button|test|newbattery|startup|raw_\w+"
)


def read(channel: Channel, event: dict[str, Any]) -> Sequence[Readings]:
    if "model" not in event:
        raise Refusal("malformed", "the event names no model")
    if event.get("type") == "TPMS":
        return ()  # the tyres of passing cars
    device = joined([event.pop(key, None) for key in _IDENTITY])
    time = read_time(event.pop("time", None), channel.rules.zone)
    return tree.read(channel, event, time, f"{channel.topic}/{device}")


FORMAT = object_format(
    read,
    usual_topics=re.compile(
        r"^rtl_433/[^/]+/(events|states|availability"
        # The rest of `devices` is left to `auto`, for those who subscribe to nothing else.
        rf"|devices/.+/({'|'.join(_IDENTITY)}|time|{_HOUSEKEEPING}))$"
    ),
    # `devices` repeats the events, one field a topic.
    idle_topics=re.compile(r"/(states|availability)$|/devices/(?!.*events$)"),
    housekeeping=re.compile(f"/({_HOUSEKEEPING})$"),
)
