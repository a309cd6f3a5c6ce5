"""Alarms in thin-edge.io's format, which its mappers pass on to the cloud."""

import re
from typing import Literal

from pydantic import field_validator

from edged.ingest.topics import OWN_ID
from edged.messages import Message, encode
from edged.service.integrations.protocol import Integration, Outgoing, as_id
from edged.text import list_names

_NAMES_IN_TEXT = 3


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
        if kind not in ("alarm", "silent"):
            return []
        if kind == "alarm":
            is_open, severity, text = said["state"] != "cleared", self.severity, said["text"]
        else:
            is_open, severity = said["count"] > 0, "warning"
            names = list_names(said["streams"], _NAMES_IN_TEXT, said["count"])
            text = f"{monitor}: no readings from {names}"
        topic = f"{self.entity}/a/{OWN_ID}{as_id(name)}_{as_id(monitor)}_{kind}"
        alarm = {"text": text, "severity": severity, "time": said["time"]}
        return [(topic, encode(alarm) if is_open else b"", 1, True)]
