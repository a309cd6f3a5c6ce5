"""The manual's bridge and access list: two real brokers, a real gateway and a real hub."""

import json
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from edged.cli import main
from edged.service.journal import database
from tests.support import schemas
from tests.support.broker import Listener, free_port, needs_mosquitto, wait_until
from tests.support.daemon import Daemon, after
from tests.support.fleet import (
    ABSENCE,
    PASSWORD,
    SUMMARY,
    central_broker,
    gateway_broker,
    hub_config,
)
from tests.support.gateway import (
    COMMAND,
    INCIDENT,
    REPLY,
    Plant,
    life,
    monitor_table,
    online,
    recorded,
    state_is,
    stepped,
    write_config,
)
from tests.support.relay import Relay
from tests.support.services import Webhook
from tests.support.statuses import fetch

pytestmark = needs_mosquitto

HURRIED = after("""
from edged.service import daemon
from edged.service.fleet import fleet
from edged.service.notify import pace
daemon._CHORES_EVERY_S = pace._PAUSE_S = pace._FIRST_GAP_S = 0.1
daemon._STATUS_EVERY_S = fleet._SETTLE_S = 0.3
""")


@pytest.fixture
def site(tmp_path):
    for name in ("gw", "hub"):
        (tmp_path / name).mkdir()
    with ExitStack() as stack:
        start, port = stack.enter_context, free_port()
        central = start(central_broker(tmp_path, "gw"))
        link, phone = start(Relay(central.port)), start(Webhook())
        local = start(gateway_broker(tmp_path, "gw", link.port, retry_s=1))
        monitor = monitor_table(more='commands = true\nsilent_after = "1h"')
        config = hub_config(
            tmp_path / "hub",
            central.port,
            f'[http]\nport = {port}\n[[notify]]\nurl = "json://{phone.host}/"\n',
            fleet='quiet_after = "3s"',
            mqtt=f'username = "hub"\npassword = "{PASSWORD}"',
        )
        here = start(Listener(local.port, "edged/#"))
        there = start(Listener(central.port, "edged/#", login=("hub", PASSWORD)))
        start(Daemon(write_config(tmp_path / "gw", local.port, monitors=monitor), command=HURRIED))
        hub = start(Daemon(config, command=HURRIED))
        online(here)

        def summary(**wanted):
            def is_so():
                rows = [x for said in there.payloads(SUMMARY)[-1:] for x in said["gateways"]]
                return next((one for one in rows if wanted.items() <= one.items()), None)

            return wait_until(is_so, what=lambda: there.payloads(SUMMARY)[-1:])

        summary(name="gw", state="online")
        yield SimpleNamespace(**locals(), plant=Plant(here), url=f"http://127.0.0.1:{port}/")


def at_hub(folder):
    path = database.path_in(folder / "hub/state", "hub")
    return [one for one in database.records(path) if one["monitor"] != "fleet"]


def lines(phone):
    return [line for one in phone.taken[:] for line in one["message"].splitlines()]


def test_a_cut_during_an_incident_loses_and_doubles_nothing(site, tmp_path, capsys):
    plant, link, here, there = site.plant, site.link, site.here, site.there
    plant.fault()
    site.summary(open=1)
    site.phone.wait_for("gw plant: incident")

    link.upstream = False  # first it swallows, as a radio link does, and no will is sent
    plant.recover()
    stepped(here, plant)
    link.cut()
    assert site.summary(state="quiet")["open"] == 1
    assert "gw has gone quiet" in site.phone.wait_for("hub fleet: incident")["message"]
    there.publish(COMMAND, "pause", qos=1)
    plant.fault()
    plant.recover()
    plant.fault()
    stepped(here, plant)
    wait_until(lambda: len(life(here.payloads(INCIDENT))) == 5)

    link.mend()
    site.summary(state="online", open=1)
    ours = wait_until(lambda: len(found := at_hub(tmp_path)) == 3 and found)
    wait_until(lambda: len(recorded(tmp_path / "gw")) == 3)
    assert [(one["id"], one["reason"]) for one in ours] == [
        (f"gw/plant/{one['id']}", one["reason"]) for one in recorded(tmp_path / "gw")
    ]
    there.wait_for(ABSENCE, state_is("cleared"))
    assert life(there.payloads(ABSENCE)) == [("raised", 0), ("cleared", 0)]
    assert here.payloads(REPLY) == [], "a command must not wait for the link"

    still_open = ours[-1]["id"].rpartition("/")[2]
    assert main(["send", "ack", "--incident", still_open, "--config", str(site.config)]) == 0
    assert "Acknowledged" in capsys.readouterr().out
    assert main(["send", "false", "--incident", ours[0]["id"], "--config", str(site.config)]) == 0
    assert "which has cleared" in capsys.readouterr().out
    wait_until(lambda: [len(one["commands"]) for one in at_hub(tmp_path)] == [1, 0, 1])

    assert site.hub.stop() == 0  # the broker keeps what comes meanwhile
    plant.recover()
    plant.fault()
    plant.recover()
    wait_until(lambda: len(life(here.payloads(INCIDENT))) == 8)
    site.hub.start()
    wait_until(lambda: [one["reason"] for one in at_hub(tmp_path)] == ["recovered"] * 4)
    site.summary(state="online", open=0)

    def told(words):
        return sum(words in line for line in lines(site.phone) if "gw plant" in line)

    wait_until(lambda: told("back to normal") == 4, what=lambda: lines(site.phone))
    assert told("expected about") == 4, lines(site.phone)
    assert main(["incidents", "--json", "--config", str(site.config)]) == 0
    listed = [*map(json.loads, capsys.readouterr().out.splitlines())]
    assert [(one["gateway"], one["id"]) for one in listed if one["monitor"] == "plant"] == [
        ("gw", one["id"]) for one in recorded(tmp_path / "gw")
    ]

    metrics = fetch(f"{site.url}metrics").text
    row = site.summary(incidents=4)
    assert 'edged_gateway_online{gateway="gw"} 1' in metrics
    assert (
        f'edged_gateway_info{{gateway="gw",state="online",version="{row["version"]}"}}' in metrics
    )
    for message in there.messages[:]:
        assert not message.topic.endswith("/stat")
        if not message.topic.endswith("/cmd"):
            schemas.check(message.topic, json.loads(message.payload))
    with open(f"/proc/{site.hub.process.pid}/maps") as maps:  # noqa: PTH123
        assert "llvmlite" not in maps.read()


def test_the_access_list_keeps_each_gateway_to_its_own_topics(tmp_path):
    with (
        central_broker(tmp_path, "gw", "other") as central,
        Listener(central.port, "edged/#", login=("hub", PASSWORD)) as hub,
        Listener(central.port, "edged/#", login=("other", PASSWORD)) as other,
    ):
        for topic in ("gw/status", "gw/plant/cmd", "hub/fleet/cmd", "other/a/cmd", "other/status"):
            other.publish(f"edged/{topic}", {}, qos=1)
        for topic in ("gw/plant/cmd", "hub/status", "other/plant/cmd"):
            hub.publish(f"edged/{topic}", {}, qos=1)
        other.wait_for("edged/other/plant/cmd")
        assert hub.messages[0].topic == "edged/other/status"
        assert len(other.messages) == 1
