import json

import pytest
from pydantic import ValidationError

from edged import messages
from edged.ingest.topics import is_own
from edged.service.integrations.thin_edge import ThinEdge
from tests.support.broker import Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import ALARM, INCIDENT, Plant, online, state_is, write_config
from tests.support.manual import sections

SNIPPET = sections("integrations.md")["thin-edge.io"]["toml"]
TOPIC = "te/device/main///a/edged_gw_plant_alarm"


def test_an_alarm_is_raised_retained_and_cleared(tmp_path, broker, listener):
    def said(by):
        return [one for one in by.messages[:] if one.topic == TOPIC]

    with Daemon(write_config(tmp_path, broker.port, top=SNIPPET)):
        online(listener)
        with Listener(broker.port, "te/+/+/+/+/a/+") as mapper:
            plant = Plant(listener)
            plant.fault()
            raised = listener.wait_for(ALARM, state_is("raised"))
            first = wait_until(lambda: said(mapper))[0]
            assert first.qos == 1
            assert json.loads(first.payload) == {
                "text": raised["text"],
                "severity": "major",
                "time": raised["time"],
            }
            with Listener(broker.port, TOPIC) as late:
                assert wait_until(lambda: said(late))[0].retain
            plant.recover()
            wait_until(lambda: said(mapper)[-1].payload == b"")


@pytest.mark.parametrize("restart", [False, True])
def test_an_open_alarm_moves_with_the_entity_and_goes_with_the_table(
    tmp_path, broker, listener, restart
):
    def is_open(topic):
        return any([one.payload for one in mapper.messages[:] if one.topic == topic][-1:])

    def change(top):
        write_config(tmp_path, broker.port, top=top)
        if restart:
            daemon.stop()
            daemon.start()
        else:
            assert daemon.reload()

    moved = TOPIC.replace("main", "press")
    with (
        Listener(broker.port, "te/#") as mapper,
        Daemon(write_config(tmp_path, broker.port, top=SNIPPET)) as daemon,
    ):
        online(listener)
        Plant(listener).fault()
        wait_until(lambda: is_open(TOPIC))
        change('[thin_edge]\nentity = "te/device/press//"')
        wait_until(lambda: is_open(moved) and not is_open(TOPIC))
        change("")
        wait_until(lambda: not is_open(moved))


def test_each_incident_has_an_alarm_that_a_restart_does_not_repeat(tmp_path, broker, listener):
    def said():
        return [one.payload for one in mapper.messages[:] if one.topic == topic]

    with (
        Listener(broker.port, "te/#") as mapper,
        Daemon(write_config(tmp_path, broker.port, top=SNIPPET)) as daemon,
    ):
        online(listener)
        plant = Plant(listener)
        plant.fault()
        raised = listener.wait_for(INCIDENT)
        topic = TOPIC.replace("_alarm", f"_incident_{raised['id']}")
        first = {"text": raised["text"], "severity": "major", "time": raised["raised"]}
        assert json.loads(wait_until(said)[0]) == first
        daemon.stop()
        daemon.start()
        online(listener, 2)
        plant.recover()
        wait_until(lambda: said()[-1] == b"")
        assert is_own(topic) and len(set(said())) == len(said())


@pytest.mark.parametrize(
    ("severity", "expected"),
    [("major", ["minor", "major", "critical"]), ("warning", ["warning", "warning", "minor"])],
)
def test_an_incidents_severity_follows_its_priority(severity, expected):
    incident = {"state": "raised", "text": "", "raised": ""}
    listed = [incident | {"id": one, "priority": one} for one in ("low", "normal", "high")]
    message = messages.Message("plant", "incidents", {"open": listed})
    alarms = ThinEdge(severity=severity).translate("gw", message)
    assert [json.loads(payload)["severity"] for _, payload, *_ in alarms] == expected


def test_silence_is_a_warning_on_the_chosen_entity():
    child = ThinEdge(entity="te/device/press//", severity="critical")
    [(topic, payload, *_)] = child.translate("gw.1", messages.silent("plant", 0, list("abcd"), 9))
    assert topic == "te/device/press///a/edged_gw-2e-1_plant_silent"
    assert is_own(topic)
    assert json.loads(payload) == {
        "text": "plant: no readings from a, b, c and 6 more",
        "severity": "warning",
        "time": "1970-01-01T00:00:00Z",
    }
    assert child.translate("gw.1", messages.silent("plant", 0, [], 0)) == [(topic, b"", 1, True)]


@pytest.mark.parametrize("bad", ["te/device/main", "te/device/+//", "te/device/main///a", "////"])
def test_a_bad_entity_is_explained(bad):
    with pytest.raises(ValidationError, match="five levels"):
        ThinEdge(entity=bad)
