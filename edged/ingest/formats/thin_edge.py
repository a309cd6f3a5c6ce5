"""thin-edge.io's measurements."""

import re
from collections.abc import Sequence
from typing import Any

from edged.ingest.formats import documents
from edged.ingest.formats.channel import Channel
from edged.ingest.readings import Readings


def read(channel: Channel, measurement: dict[str, Any]) -> Sequence[Readings]:
    measurement.pop("properties", None)
    return documents.read(channel, measurement)


FORMAT = documents.object_format(
    read,
    usual_topics=re.compile(r"^te/device/[^/]*/[^/]*/[^/]*(/|$)"),
    idle_topics=re.compile(r"^(?![^/]+(/[^/]*){4}/m/[^/]*$)"),
)
