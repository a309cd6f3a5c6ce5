"""The topic and payload that bring a reading to a monitor under its stream's own name."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from edged.ingest.decoder import Decoder
from edged.ingest.limits import Limits
from edged.ingest.source import Source

_MOST_LEVELS = 200  # Mosquitto hangs up on a deeper topic


class Route(NamedTuple):
    topic: str
    key: str
    """The value's key in the payload, as JSON."""

    def payload(self, time: str, value: float) -> bytes:
        return f'{{"time":"{time}",{self.key}:{value!r}}}'.encode()


def is_topic(text: str) -> bool:
    """Say whether every broker lets a client publish on this topic."""
    plain = text.isprintable() and "+" not in text and "#" not in text
    return plain and text[:1] not in ("", "$") and text.count("/") < _MOST_LEVELS


def find_routes(names: Iterable[str], prefix: str) -> dict[str, Route]:
    """Give each stream a topic of its own or, if its name cannot be in one, a key of its own.

    Each route is tried on the daemon's decoder. A stream for which none works is left out.
    """
    source = Source(topic="#", strip_prefix=prefix)
    decoder = Decoder([source], Limits(), lambda reason, detail: None)

    def works(route: Route, name: str) -> bool:
        read = decoder.decode(route.topic, route.payload("1970-01-01T00:00:01Z", 2.0), 0.0)
        return is_topic(route.topic) and [(one.names, one.time) for one in read] == [((name,), 1)]

    routes = {}
    for name in names:
        for route in Route(prefix + name, '"value"'), Route(prefix[:-1], json.dumps(name)):
            if works(route, name):
                routes[name] = route
                break
    return routes
