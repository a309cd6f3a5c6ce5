"""Sparkplug B, followed as a host application that only listens unless it may ask for births.

A stream is the topic without its message type, then the metric's name.
"""

import re
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

from edged.ingest.formats.channel import Channel, Format, Refusal
from edged.ingest.formats.sparkplug_metrics import Metrics
from edged.ingest.formats.sparkplug_nodes import Node, Nodes
from edged.ingest.readings import Readings
from edged.ingest.topics import covers

HOW_TO_INSTALL = "Sparkplug B needs an extra; install it with: pip install 'edged[sparkplug]'"

_TOPIC = re.compile(r"spBv1\.0/([^/]+)/[ND](BIRTH|DATA|DEATH)/([^/]+)(?:/([^/]+))?")
_ASK_EVERY_S = 60.0
_MOST_REQUESTS = 1000
_SEQ_WRAPS_AT = 256


@cache
def _schema() -> Any:
    """Import protobuf when it is first needed: it is optional, and takes memory."""
    try:
        return import_module("edged.ingest.formats.sparkplug_schema")
    except ImportError:
        return None


def is_installed() -> bool:
    return _schema() is not None


class Host:
    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._requests: dict[str, bytes] = {}
        self.format = Format(
            self._read,
            usual_topics=re.compile(r"^spBv1\.0/"),
            idle_topics=re.compile(r"^spBv1\.0/(STATE/|[^/]+/[ND]CMD/)"),
            housekeeping=re.compile(
                r"/bdSeq$|/(Node Control|Device Control|Node Info|Device Info|Properties)/"
            ),
        )

    def take_requests(self) -> list[tuple[str, bytes]]:
        requests = list(self._requests.items())
        self._requests.clear()
        return requests

    def _read(self, channel: Channel, payload: bytes, now: float) -> Sequence[Readings]:
        parts = _TOPIC.fullmatch(channel.topic)
        if parts is None:
            raise Refusal("malformed", "it is not a Sparkplug B topic")
        if not is_installed():
            raise Refusal("missing_extra", HOW_TO_INSTALL)
        group, event, node_name, device_name = parts.groups("")
        message = _schema().parse(payload)
        node = self._nodes.heard(group, node_name)
        if event == "DEATH" and not device_name:
            self._end_session(node, message)
            return ()
        if event == "BIRTH":
            self._nodes.forget(node, [device_name] if device_name else node.devices)
            if not device_name:
                node.session, node.seq = _session(message), None
        in_step = self._follow_seq(channel, node, message, f"spBv1.0/{group}/+/{node_name}")
        device = self._nodes.device(node, device_name)
        if event == "DEATH":
            device.current.clear()
            self._nodes.changed()
            return ()
        if not node.alive:
            in_step &= event == "BIRTH"
            node.alive = True
            self._nodes.changed()
        stem = f"spBv1.0/{group}/{node_name}/{device_name}".removesuffix("/")
        metrics = Metrics(self._nodes, device, _renamed(channel, stem), is_birth=event == "BIRTH")
        readings = metrics.read(message)
        if channel.rules.source.request_rebirth and (metrics.lacks_birth or not in_step):
            self._ask(node, f"spBv1.0/{group}/NCMD/{node_name}", now)
        return readings

    def _end_session(self, node: Node, message: Any) -> None:
        # The will of an old connection can arrive after the birth of the new one.
        session = _session(message)
        if session is None or node.session is None or session == node.session:
            node.alive, node.seq = False, None
            self._nodes.forget(node, node.devices)

    def _follow_seq(self, channel: Channel, node: Node, message: Any, node_topics: str) -> bool:
        """Say whether no message was missed, as far as can be told."""
        last, node.seq = node.seq, message.seq if message.HasField("seq") else None
        if last is None or node.seq is None or (node.seq - last) % _SEQ_WRAPS_AT <= 1:
            return True
        if not covers(channel.rules.source.topic, f"{node_topics}/#"):
            return True  # the count runs on in messages that we do not ask for
        channel.rules.drop("missed", f"{channel.topic}: seq went from {last} to {node.seq}")
        return False

    def _ask(self, node: Node, topic: str, now: float) -> None:
        if abs(now - node.asked_at) >= _ASK_EVERY_S and len(self._requests) < _MOST_REQUESTS:
            node.asked_at = now
            self._requests[topic] = _schema().rebirth_request(now)


def _session(message: Any) -> object:
    marks = (one.long_value or one.int_value for one in message.metrics if one.name == b"bdSeq")
    return next(marks, None)


def _renamed(channel: Channel, stem: str) -> Channel:
    """Return a channel that gives births and data the same names."""
    if stem not in channel.memory:
        channel.remember(stem, Channel(stem, channel.rules), 2 * len(stem))
    renamed: Channel = channel.memory[stem]
    return renamed
