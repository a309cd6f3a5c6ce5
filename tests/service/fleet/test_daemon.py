"""A real hub on one broker, with gateways that are only messages."""

import csv
import json
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from edged.cli import main
from edged.errors import InputError
from edged.service.fleet.finding import find_monitor
from edged.service.journal import database
from edged.service.mqtt.settings import Mqtt
from tests.service.fleet.test_bridge import HURRIED
from tests.service.web.test_flows import PHONE, press
from tests.support.broker import free_port, needs_mosquitto, wait_until
from tests.support.browser import chromium, needs_chromium, visit
from tests.support.daemon import Daemon, after
from tests.support.fleet import ABSENCE, SUMMARY, hub_config, incident, listing, silent, status
from tests.support.gateway import Plant, monitor_table, state_is, write_bundle
from tests.support.statuses import fetch, fetch_json
from tests.support.wire import publish_packet, raw_publisher

pytestmark = needs_mosquitto

MARKUP = '=1+1</script><img src=x onerror="alert(1)">\n\x1b[2J'


@pytest.fixture
def hub(tmp_path, broker, listener, request):
    port = free_port()
    (tmp_path / "password").write_text("open")
    page = f'[http]\nport = {port}\npassword_file = "password"\n'
    mqtt = f'protocol = "{getattr(request, "param", "3.1.1")}"'
    config = hub_config(tmp_path, broker.port, page, 'quiet_after = "1h"\ncommands = true', mqtt)

    def say(topic, payload):
        listener.publish(f"edged/{topic}", payload, qos=1, retain=not topic.endswith("/incident"))

    def rows(is_wanted):
        def latest():
            said = listener.payloads(SUMMARY)[-1:]
            return {one["name"]: one for summary in said for one in summary["gateways"]}

        return wait_until(lambda: is_wanted(found := latest()) and found, what=latest)

    def run(*words):
        return main([*words, "--config", str(config)])

    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(config, command=HURRIED))
        listener.wait_for(SUMMARY)
        yield SimpleNamespace(**locals(), url=f"http://127.0.0.1:{port}/")


@needs_chromium
def test_an_operator_finds_the_worst_and_acts_while_text_stays_text(hub, listener, capsys):
    for number in range(60):
        hub.say(f"gw{number:02}/status", status())
        hub.say(f"gw{number:02}/plant/incidents", listing())
    hub.say("gw41/status", status(version=MARKUP))
    hub.say("gw41/plant/incident", incident("a", stream=MARKUP, text=MARKUP))
    hub.say("gw41/plant/incidents", listing(incident("a", stream=MARKUP, text=MARKUP)))
    hub.say("gw41/plant/silent", silent(MARKUP))
    hub.rows(lambda rows: len(rows) == 60 and rows["gw41"]["silent"] and rows["gw41"]["open"])

    def obey(_client, _data, message):
        command = json.loads(message.payload)
        reply = command | {"ok": True, "text": MARKUP, "time": status()["time"], "incidents": ["a"]}
        listener.publish("edged/gw41/plant/reply", reply)

    listener.client.message_callback_add("edged/gw41/plant/cmd", obey)
    with chromium() as browser, visit(browser, hub.url, **PHONE) as page:
        expect(page.locator("#verdict h1")).to_have_text("1 open incident")
        expect(page.locator(".gateway-row").first).to_contain_text("gw41")
        page.get_by_text("All 60 gateways").click()
        expect(page.locator(".gateway-row")).to_have_count(50)
        page.get_by_role("searchbox").fill("gw41")
        expect(page.locator(".gateway-row")).to_have_count(1)
        page.locator(".gateway-row").click()
        expect(page.get_by_text("Silent in plant")).to_be_visible()
        press(page, "Acknowledge", **{"Your name": "day shift", "Password": "open"})
        expect(page.locator("#reply")).to_contain_text("<img src=x")
        page.locator("a.title").click()
        expect(page.locator(".story")).to_contain_text("Acknowledged by day shift")
        page.get_by_role("link", name="History").click()
        expect(page.locator(".incident-row")).to_contain_text("gw41 plant")
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    assert "\x1b" not in fetch(f"{hub.url}metrics").text + hub.daemon.log
    assert hub.run("incidents", "--csv") == 0
    [row] = csv.DictReader(capsys.readouterr().out.splitlines())
    assert (row["gateway"], row["id"], row["stream"][:2]) == ("gw41", "a", "'=")


@pytest.mark.parametrize("hub", ["3.1.1", "5"], indirect=True)
def test_what_comes_while_it_is_stopped_arrives_even_behind_a_huge_message(hub, listener):
    hub.daemon.kill()
    hub.say("gw2/plant/incident", b"x" * (3 << 20))
    hub.say("gw1/plant/incident", incident("a"))
    hub.daemon.start()
    assert list(hub.rows(lambda rows: rows and rows["gw1"]["open"])) == ["gw1"]
    assert "too_large" in fetch_json(f"{hub.url}page.json")["dropped"]
    assert "lost the broker" not in hub.daemon.log
    hub.daemon.stop()
    hub.daemon.start()
    hub.say("gw3/status", status())
    hub.rows(lambda rows: "gw3" in rows)
    assert fetch_json(f"{hub.url}page.json")["dropped"] == {}


def test_a_kill_amid_a_backlog_loses_none_of_it(hub, tmp_path):
    hub.daemon.stop()
    for number in range(100):
        hub.say("gw1/plant/incident", incident(f"n{number}"))
        hub.say("gw1/plant/incident", incident(f"n{number}", "cleared", 50))
    dying = """
import os
from edged.service.fleet.hub import Hub
Hub.turn = lambda self, now, turn=Hub.turn: turn(self, now) or self._journal.last and os._exit(9)
"""
    assert (
        subprocess.run([*after(dying), "run", "--config", hub.config], timeout=60).returncode == 9
    )
    hub.daemon.start()
    path = database.path_in(tmp_path / "state", "hub")

    def reasons():
        return [one["reason"] for one in database.records(path)] if path.exists() else []

    wait_until(lambda: reasons() == ["recovered"] * 100, what=reasons)


def test_send_goes_by_the_monitors_that_a_gateway_has_now(broker, listener):
    for topic, payload in (
        ("gw1/gone/incidents", listing()),
        ("gw1/status", status(monitors={"added": {"heard": True}})),
        ("gw2/status", status(version="0.1.0")),
    ):
        listener.publish(f"edged/{topic}", payload, qos=1, retain=True)
    mqtt = Mqtt(port=broker.port)
    assert find_monitor(mqtt, "gw1", None, None) == ("gw1", "added")
    with pytest.raises(InputError, match="sends no reply"):
        find_monitor(mqtt, "gw2", "plant", None)


def test_after_a_flood_it_asks_for_what_the_broker_may_have_dropped(hub, broker):
    def times_heard():
        return fetch_json(f"{hub.url}page.json")["dropped"].get("too_large")

    hub.say("gw1/plant/silent", b"x" * (3 << 20))
    wait_until(times_heard)
    with raw_publisher(broker.port) as flood:
        flood.sendall(publish_packet("edged/junk/status", b"{") * 50_000)
        wait_until(lambda: times_heard() > 1)


def test_the_commands_a_monitor_of_its_own_and_the_end_of_the_fleet(
    hub, tmp_path, listener, capsys
):
    hub.config.write_text(hub.config.read_text().replace('"1h"', '"1s"'))
    assert hub.daemon.reload()
    for name in ("gw1", "gw2"):
        hub.say(f"{name}/status", {"state": "offline"})
    hub.say("gw1/plant/incidents", listing(incident("a")))
    listener.wait_for(f"{ABSENCE}s", lambda said: said["count"] == 2)
    hub.rows(lambda rows: rows["gw1"]["open"])

    assert hub.run("check", "--duration", "1s") == 0
    assert "gw1  offline" in capsys.readouterr().out
    assert hub.run("send", "ack", "--gateway", "gw1") == 1
    assert hub.run("send", "ack", "--gateway", "gw9") == 2
    assert "gw1 is not online" in capsys.readouterr().err
    assert hub.run("send", "accept", "gw2") == 0
    hub.rows(lambda rows: list(rows) == ["gw1"])

    write_bundle(tmp_path)
    with_fleet = f"jit = false\n{hub.config.read_text()}{monitor_table()}"
    hub.config.write_text(with_fleet)
    hub.daemon.stop()
    hub.daemon.start().wait_for_log("connected to the broker", times=2)
    Plant(listener).fault()
    listener.wait_for("edged/hub/plant/incident")
    wait_until(lambda: fetch_json(f"{hub.url}page.json")["open"] == 3)
    assert len(listener.payloads(ABSENCE)) == 3

    hub.config.write_text(with_fleet.replace('[fleet]\nquiet_after = "1s"\ncommands = true', ""))
    assert hub.daemon.reload()
    listener.wait_for(ABSENCE, lambda said: said.get("reason") == "replaced")
    wait_until(lambda: any(one.topic == SUMMARY and not one.payload for one in listener.messages))
    assert fetch_json(f"{hub.url}page.json")["open"] == 1
    assert listener.payloads("edged/hub/gw1/plant/incident") == []
    assert not any(map(state_is("cleared"), listener.payloads("edged/hub/plant/incident")))
