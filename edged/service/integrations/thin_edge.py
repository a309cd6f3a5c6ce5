"""Alarms and health in thin-edge.io's format, which its mappers pass on to the cloud."""

import re
from collections.abc import Iterable
from typing import Literal

from pydantic import field_validator

from edged.ingest.topics import OWN_ID
from edged.messages import Message, Outgoing, Payload, encode
from edged.service.integrations.protocol import Integration, as_id
from edged.text import list_names

_NAMES_IN_TEXT = 3
_KINDS = ("alarm", "silent")
_SEVERITIES = ("warning", "minor", "major", "critical")
_STEPS = {"low": -1, "normal": 0, "high": 1}


class ThinEdge(Integration):
    entity: str = "te/device/main//"
    """The topic of the device or service that the alarms belong to."""
    severity: Literal["critical", "major", "minor", "warning"] = "major"

    @field_validator("entity")
    @classmethod
    def _check_entity(cls, entity: str) -> str:
        if not (re.fullmatch(r"[^/+#]+(/[^/+#]*){4}", entity) and entity.isprintable()):
            raise ValueError('give a topic of five levels, such as "te/device/main//"')
        return entity

    def translate(self, name: str, message: Message) -> list[Outgoing]:
        monitor, kind, said = message
        if kind in ("incident", "incidents"):
            incidents = said["open"] if kind == "incidents" else [said]
            return [self._of_incident(name, monitor, one) for one in incidents]
        if kind not in _KINDS:
            return []
        if kind == "alarm":
            is_open, severity, text = said["state"] != "cleared", self.severity, said["text"]
        else:
            is_open, severity = said["count"] > 0, "warning"
            names = list_names(said["streams"], _NAMES_IN_TEXT, said["count"])
            text = f"{monitor}: no readings from {names}"
        alarm = {"text": text, "severity": severity, "time": said["time"]}
        return [(self._topic(name, monitor, kind), encode(alarm) if is_open else b"", 1, True)]

    def translated_topics(self, name: str, monitors: Iterable[str]) -> list[str]:
        return [self._topic(name, monitor, kind) for monitor in monitors for kind in _KINDS]

    def health(self, name: str, *, healthy: bool) -> Outgoing:
        device = self.entity.rsplit("/", 2)[0]
        topic = f"{device}/service/{OWN_ID}{as_id(name)}/status/health"
        return topic, encode({"status": "up" if healthy else "down"}), 1, True

    def _of_incident(self, name: str, monitor: str, said: Payload) -> Outgoing:
        topic = self._topic(name, monitor, f"incident_{as_id(said['id'])}")
        if said["state"] == "cleared":
            return topic, b"", 1, True
        level = _SEVERITIES.index(self.severity) + _STEPS[said["priority"]]
        severity = _SEVERITIES[min(max(level, 0), len(_SEVERITIES) - 1)]
        alarm = {"text": said["text"], "severity": severity, "time": said["raised"]}
        return topic, encode(alarm), 1, True

    def _topic(self, name: str, monitor: str, kind: str) -> str:
        return f"{self.entity}/a/{OWN_ID}{as_id(name)}_{as_id(monitor)}_{kind}"
