"""Home Assistant's MQTT discovery: a device for each monitor, fed by edged's own topics."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import field_validator

from edged import __version__
from edged.ingest.topics import OWN_ID
from edged.messages import Outgoing, encode
from edged.service.integrations.protocol import Integration, as_id

_BUTTONS = {
    "pause": ("Pause", "mdi:pause"),
    "resume": ("Resume", "mdi:play"),
    "reset": ("Reset", "mdi:restart"),
    "accept": ("Accept as normal", "mdi:check"),
}
# Each key but the first becomes an attribute, of which the recorder keeps only 16 kB.
_EVENT = (
    "{{ {'event_type': value_json.state, 'id': value_json.id, 'priority': value_json.priority,"
    " 'text': value_json.text, 'reason': value_json.get('reason'),"
    " 'worse': 'worse' in value_json, 'acknowledged': 'acknowledged' in value_json,"
    " 'streams': value_json.streams[:50] | map(attribute='name') | list} | tojson }}"
)


class HomeAssistant(Integration):
    discovery_prefix: str = "homeassistant"

    @field_validator("discovery_prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        if not (re.fullmatch(r"[^+#]*[^+#/]", prefix) and prefix.isprintable()):
            raise ValueError('give a topic with no wildcard or closing /, such as "homeassistant"')
        return prefix

    @property
    def filters(self) -> tuple[str, ...]:
        return (f"{self.discovery_prefix}/status",)

    def wants_announcement(self, topic: str, payload: bytes) -> bool:
        return payload == b"online" and topic in self.filters

    def announce(self, name: str, monitors: Mapping[str, bool]) -> list[Outgoing]:
        announced = []
        for monitor, takes_commands in monitors.items():
            base = f"edged/{name}/{monitor}"
            shared = {
                "availability_topic": f"edged/{name}/status",
                "availability_template": "{{ value_json.state }}",
                "device": {
                    "identifiers": [base],
                    "name": f"edged {name} {monitor}",
                    "model": "Change monitor",
                    "sw_version": __version__,
                },
                "origin": {"name": "edged", "sw_version": __version__},
            }
            for component, key, entity in (*_sensors(base), *_buttons(base, takes_commands)):
                node = f"{self.discovery_prefix}/{component}/{OWN_ID}{as_id(name)}"
                payload = encode({**entity, "unique_id": f"{base}/{key}", **shared})
                announced.append((f"{node}/{as_id(monitor)}_{key}/config", payload, 1, True))
        return announced


def _sensors(base: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    score = {
        "name": "Score",
        "state_topic": f"{base}/stat",
        # Home Assistant stores every change of state, and a fault can take G as far as 1e308.
        "value_template": "{{ [100 * value_json.g / value_json.h, 1000] | min | round | int }}",
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "icon": "mdi:gauge",
    }
    # It follows `stat`, as `alarm` says nothing before the first alarm.
    problem = {
        "name": "Problem",
        "state_topic": f"{base}/stat",
        "value_template": "{{ 'ON' if value_json.alarm else 'OFF' }}",
        "device_class": "problem",
    }
    silent = {
        "name": "Silent streams",
        "state_topic": f"{base}/silent",
        "value_template": "{{ value_json['count'] }}",
        "json_attributes_topic": f"{base}/silent",
        "json_attributes_template": "{{ {'streams': value_json.streams[:50]} | tojson }}",
        "state_class": "measurement",
        "icon": "mdi:access-point-off",
    }
    last_alarm = {
        "name": "Last alarm",
        "state_topic": f"{base}/alarm",
        "value_template": "{{ value_json.text[:255] }}",  # the longest state that it takes
        "icon": "mdi:message-alert",
    }
    incident = {
        "name": "Incident",
        "state_topic": f"{base}/incident",
        "qos": 1,
        "event_types": ["raised", "updated", "cleared"],
        "value_template": _EVENT,
        "icon": "mdi:alert",
    }
    yield "sensor", "score", score
    yield "binary_sensor", "problem", problem
    yield "sensor", "silent", silent
    yield "sensor", "alarm", last_alarm
    yield "event", "incident", incident


def _buttons(base: str, wanted: bool) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for command, (title, icon) in _BUTTONS.items() if wanted else ():
        press = encode({"command": command}).decode()
        button = {"name": title, "command_topic": f"{base}/cmd", "payload_press": press}
        yield "button", command, {**button, "icon": icon}
