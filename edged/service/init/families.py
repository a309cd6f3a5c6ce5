"""Which kind of device a message is from, and the filter that takes in all of its kind."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from edged.ingest.formats import influx, kepware, messagepack, neuron, opcua, senml, telegraf
from edged.ingest.source import FormatName


@dataclass(frozen=True)
class Family:
    label: str
    levels: str
    """A filter. Each level that is no wildcard is a regular expression."""
    format: FormatName
    device: str
    """Finds a device's name in a topic."""

    @cached_property
    def matches(self) -> Callable[[str], object]:
        pattern = self.levels.replace("+", "[^/]*").replace("/#", "(/.*)?")
        return re.compile(pattern, re.DOTALL).fullmatch

    def filter_for(self, topic: str) -> str:
        pairs = zip(self.levels.split("/"), [*topic.split("/"), ""], strict=False)
        return "/".join(ours if ours in ("+", "#") else theirs for ours, theirs in pairs)

    def device_of(self, topic: str) -> str:
        found = re.search(self.device, topic)
        return found[1] if found else ""


_FIRST, _SECOND = r"^([^/]+)", r"^[^/]*/([^/]+)/"
_BASE = r"zigbee2mqtt[\w-]{0,16}"
_ZIGBEE = rf"{_BASE}/(?!bridge/)(.+?)(/availability|/[sg]et(/.*)?)?$"

FAMILIES = (
    Family("Sparkplug B", r"spBv1\.0/#", "sparkplug", r"/[ND](?:BIRTH|DATA|DEATH)/(.+)"),
    Family("Zigbee2MQTT", f"{_BASE}/#", "zigbee2mqtt", _ZIGBEE),
    Family("Tasmota", "tele/#", "tasmota", _SECOND),
    Family("Shelly", "shellies/#", "shelly", _SECOND),
    Family("Homie", "homie/#", "homie", r"^homie/(?:5/)?([^/$]+)/"),
    Family("thin-edge.io", "te/device/#", "thin-edge", r"^te/device/([^/]+)"),
    Family("rtl_433", "rtl_433/+/events", "rtl_433", _SECOND),
    Family("LoRaWAN", "v3/+/devices/+/up", "lorawan", r"/devices/([^/]+)"),
    Family("LoRaWAN", "application/+/device/+/event/up", "lorawan", r"/device/([^/]+)"),
    Family("Zigbee2MQTT", f"+/{_BASE}/#", "zigbee2mqtt", _ZIGBEE),
    Family("Shelly", "+/events/rpc", "shelly", _FIRST),
    Family("Shelly", r"+/status/[a-z][a-z\d]{0,15}:\d{1,3}", "shelly", _FIRST),
    # Others use topics of these shapes too, and `auto` reads theirs as well.
    Family("Tasmota", "+/tele/#", "auto", r"([^/]+)(?:/tele)?/[^/]+$"),
    Family("ESPHome", "+/(binary_)?sensor/+/state", "auto", _FIRST),
)
"""A topic is of the first that matches it, so their sources are written in this order."""

_DOCUMENTS: tuple[tuple[str, type, Callable[[Any], bool]], ...] = (
    ("SenML", list, senml.looks_like),
    ("OPC UA", list, opcua.looks_like),
    ("OPC UA", dict, opcua.looks_like),
    ("Kepware", dict, kepware.looks_like),
    ("Telegraf", dict, telegraf.looks_like),
    ("Neuron", dict, neuron.looks_like),
)
PLAIN = "Plain numbers"


def family_of(topic: str) -> Family | None:
    return next((one for one in FAMILIES if one.matches(topic)), None)


def label_of(payload: bytes, document: object) -> str:
    """Name the format of a payload that has readings. `document` is its JSON, if it is that."""
    if isinstance(document, dict | list):
        fits = (
            label for label, kind, test in _DOCUMENTS if type(document) is kind and test(document)
        )
        return next(fits, "JSON")
    if messagepack.looks_like(payload):
        return "MessagePack"
    if payload.lstrip().startswith((b"{", b"[")):
        return "JSON"
    return "Line protocol" if b"=" in payload and influx.looks_like(payload) else PLAIN
