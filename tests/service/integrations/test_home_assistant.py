import json
import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment
from pydantic import ValidationError

from edged.ingest.topics import is_own
from edged.service.integrations.home_assistant import HomeAssistant
from tests.support.broker import Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import STATUS, Plant, monitor_table, online, write_config
from tests.support.manual import sections

SNIPPET = sections("integrations.md")["Home Assistant"]["toml"]
# As Home Assistant matches them.
COMMANDS = ("pause", "resume", "reset", "accept")
DISCOVERY = re.compile(
    r"homeassistant/(sensor|binary_sensor|button|event)(/[\w-]+){2}/config", re.A
)
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def render(template, payload):
    return JINJA.from_string(template).render(value_json=payload)


class Dashboard:
    """Does with discovery messages what Home Assistant would."""

    def __init__(self, listener):
        self._listener = listener

    @property
    def entities(self):
        messages = self._listener.messages[:]
        latest = {one.topic: one.payload for one in messages if DISCOVERY.fullmatch(one.topic)}
        return {entity["name"]: entity for entity in map(json.loads, filter(None, latest.values()))}

    def value(self, name, topic="state_topic", template="value_template"):
        entity = self.entities.get(name)
        payloads = self._listener.payloads(entity[topic]) if entity else []
        return render(entity[template], payloads[-1]) if payloads else None

    def wait_for(self, name, value, *keys):
        wait_until(lambda: self.value(name, *keys) == value, what=lambda: self.value(name, *keys))

    def press(self, name):
        button = self.entities[name]
        self._listener.publish(button["command_topic"], button["payload_press"], qos=1)


def test_entities_follow_a_real_daemon(tmp_path, broker):
    table = monitor_table(topic="#", more="commands = true")
    config = write_config(tmp_path, broker.port, top=SNIPPET, monitors=table)
    with Listener(broker.port, "edged/#", "homeassistant/#") as listener, Daemon(config) as daemon:
        home, plant = Dashboard(listener), Plant(listener)
        online(listener)
        wait_until(lambda: len(home.entities) == 9)
        for name in home.entities:
            home.wait_for(name, "online", "availability_topic", "availability_template")
        plant.run(20)
        home.wait_for("Problem", "OFF")
        home.wait_for("Silent streams", "0")
        assert int(home.value("Score")) < 100

        plant.fault()
        home.wait_for("Problem", "ON")
        wait_until(lambda: "flow is 6.7, expected about 0" in (home.value("Last alarm") or ""))
        assert int(home.value("Score")) >= 100
        raised = json.loads(wait_until(lambda: home.value("Incident")))
        assert raised["event_type"] in home.entities["Incident"]["event_types"]
        assert (sorted(raised["streams"]), raised["priority"]) == (["flow", "level"], "normal")
        home.press("Pause")
        wait_until(lambda: "pause" in home.value("Last alarm"))
        ended = json.loads(home.value("Incident"))
        assert (ended["event_type"], ended["id"], ended["reason"]) == (
            "cleared",
            raised["id"],
            "pause",
        )
        home.press("Resume")
        fewer = Plant(listener, streams=("flow", "level", "speed"))
        fewer.time = plant.time
        fewer.run(40)
        home.wait_for("Problem", "OFF")
        home.wait_for("Silent streams", "1")
        attributes = home.value(
            "Silent streams", "json_attributes_topic", "json_attributes_template"
        )
        assert json.loads(attributes) == {"streams": ["temp"]}

        score = "homeassistant/sensor/edged_gw/plant_score/config"
        before = len(listener.payloads(score))
        listener.publish("homeassistant/status", "online")
        wait_until(lambda: len(listener.payloads(score)) > before)

        # Though it subscribes to everything, it has taken none of that for readings.
        total = len(listener.payloads(STATUS))
        wait_until(lambda: len(listener.payloads(STATUS)) > total)
        assert listener.payloads(STATUS)[-1]["dropped"].keys() <= {"retained"}

        write_config(tmp_path, broker.port, top=SNIPPET)
        assert daemon.reload()
        wait_until(lambda: len(home.entities) == 5)
        daemon.kill()
        home.wait_for("Score", "offline", "availability_topic", "availability_template")
    with Listener(broker.port, "homeassistant/#") as late:
        wait_until(lambda: len(Dashboard(late).entities) == 5)


def test_any_names_give_valid_and_distinct_ids():
    announced = HomeAssistant().announce("gw.1", dict.fromkeys(["a.b", "a_b", "kühl"], True))
    topics = {topic for topic, *_ in announced}
    ids = {json.loads(payload)["unique_id"] for _, payload, *_ in announced}
    assert len(topics) == len(ids) == 3 * (5 + len(COMMANDS))
    assert all(DISCOVERY.fullmatch(topic) and is_own(topic) for topic in topics)


def test_each_command_for_the_whole_monitor_has_a_button():
    entities = [json.loads(one[1]) for one in HomeAssistant().announce("gw", {"plant": True})]
    presses = [json.loads(one["payload_press"]) for one in entities if "payload_press" in one]
    assert presses == [{"command": command} for command in COMMANDS]


@pytest.mark.parametrize(("g", "score"), [(0.0, "0"), (55.4, "50"), (1e308, "1000")])
def test_the_score_is_always_a_number(g, score):
    entity = json.loads(HomeAssistant().announce("gw", {"plant": False})[0][1])
    assert render(entity["value_template"], {"g": g, "h": 110.0}) == score


def test_another_prefix():
    other = HomeAssistant(discovery_prefix="home/ha")
    assert all(one[0].startswith("home/ha/") for one in other.announce("gw", {"plant": True}))
    assert other.wants_announcement("home/ha/status", b"online")
    assert not other.wants_announcement("home/ha/status", b"offline")
    for bad in ("", "ha/", "ha/#", "a\0"):
        with pytest.raises(ValidationError, match="such as"):
            HomeAssistant(discovery_prefix=bad)
