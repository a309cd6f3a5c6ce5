"""Reloads and commands."""

import re
import socket
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.broker import Broker, Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import (
    ALARM,
    COMMAND,
    STAT,
    STATUS,
    Plant,
    life,
    monitor_table,
    online,
    state_is,
    stepped,
    write_bundle,
    write_config,
)


def test_a_reload_keeps_unchanged_monitors_and_starts_new_ones(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(ALARM)
        write_bundle(tmp_path, "pump")
        tables = monitor_table(more='silent_after = "1h"') + monitor_table("pump", topic="pump")
        write_config(tmp_path, broker.port, monitors=tables)
        assert daemon.reload()
        plant.recover()
        assert listener.wait_for(ALARM, state_is("cleared"))["reason"] == "recovered"
        Plant(listener, "pump").fault()
        listener.wait_for("edged/gw/pump/alarm")
        assert daemon.log.count("connected to the broker") == 1

        write_config(tmp_path, broker.port)
        assert daemon.reload()
        assert listener.wait_for("edged/gw/pump/alarm", state_is("cleared"))["reason"] == "replaced"
    steps = [stat["step"] for stat in listener.payloads(STAT)]
    assert steps == list(range(len(steps)))
    assert life(listener.payloads(ALARM)) == [("raised", 0), ("cleared", 0)]


def test_a_bad_reload_changes_nothing_and_a_new_bundle_starts_afresh(tmp_path, broker, listener):
    config = write_config(tmp_path, broker.port)
    with Daemon(config) as daemon, socket.create_server(("127.0.0.1", 0)) as taken:
        online(listener)
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(ALARM)
        config.write_text("nmae = 1")
        assert not daemon.reload()
        write_config(tmp_path, broker.port, top=f"[http]\nport = {taken.getsockname()[1]}")
        assert not daemon.reload()
        write_config(tmp_path, broker.port)
        (tmp_path / "plant.msgpack").write_bytes(b"half a copy")
        assert not daemon.reload()
        plant.run(20, shift=6.0)
        stepped(listener, plant)
        assert life(listener.payloads(ALARM)) == [("raised", 0)]

        write_bundle(tmp_path, h=150.0)
        assert daemon.reload()
        assert listener.wait_for(ALARM, state_is("cleared"))["reason"] == "replaced"
        plant.run(10)
        assert listener.wait_for(STAT, lambda stat: stat["h"] == 150.0)["step"] == 0


def test_a_reload_moves_to_another_broker_and_opens_the_page(tmp_path, broker, listener):
    with (
        Daemon(write_config(tmp_path, broker.port)) as daemon,
        Broker() as other,
        Listener(other.port, "edged/#") as there,
    ):
        online(listener)
        config = write_config(tmp_path, other.port, top="[http]\nport = 0", jit=True)
        config.write_text(config.read_text().replace('"state"', '"elsewhere"'))
        assert daemon.reload()
        listener.wait_for(STATUS, state_is("offline"))
        online(there)
        assert "needs a restart key=state_dir" in daemon.log
        assert "needs a restart key=jit" in daemon.log
        Plant(there).fault()
        url, browser = re.search(r"url=(\S+)", daemon.log)[1], build_opener(ProxyHandler({}))
        wait_until(lambda: b'alarm{monitor="plant"} 1' in browser.open(url + "metrics").read())


def test_commands_are_off_by_default(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port, monitors=monitor_table(topic="#"))):
        online(listener)
        listener.publish(COMMAND, {"command": "pause"})
        Plant(listener).fault()
        listener.wait_for(ALARM)


def test_commands_are_obeyed_unless_retained_and_a_pause_outlasts_a_kill(
    tmp_path, broker, listener
):
    listener.publish(COMMAND, {"command": "pause"}, qos=1, retain=True)
    config = write_config(tmp_path, broker.port, monitors=monitor_table(more="commands = true"))
    with Daemon(config) as daemon:
        online(listener)
        plant = Plant(listener)
        for nonsense in (b"explode", b'{"command": []}', b"{}", b"\xff", b"{" + b"[" * 9999):
            listener.publish(COMMAND, nonsense)
        for command in ("reset", "pause"):
            plant.fault()
            stepped(listener, plant)
            listener.publish(COMMAND, {"command": command})
            listener.wait_for(ALARM, lambda alarm, command=command: alarm.get("reason") == command)
        daemon.wait_for_log("reason=bad_command")
        daemon.kill()
        daemon.start()
        online(listener, 2)
        plant.fault()
        stepped(listener, plant)
        assert listener.payloads(STAT)[-1]["paused"]
        assert listener.payloads(ALARM)[-1]["reason"] == "pause"

        listener.publish(COMMAND, b"resume")
        plant.fault()
        stepped(listener, plant)
        listener.publish(COMMAND, {"command": "accept"})
        accepted = listener.wait_for(ALARM, lambda alarm: alarm.get("reason") == "accept")
        plant.run(300, shift=6.0)
        stepped(listener, plant)
        assert listener.payloads(ALARM)[-1] == accepted


@pytest.mark.parametrize("restart", [False, True])
def test_a_pause_ends_when_commands_are_turned_off(tmp_path, broker, listener, restart):
    config = write_config(tmp_path, broker.port, monitors=monitor_table(more="commands = true"))
    with Daemon(config) as daemon:
        online(listener)
        listener.publish(COMMAND, "pause")
        daemon.wait_for_log("command=pause")
        daemon.stop()
        assert "still paused" in daemon.start().log
        online(listener, 2)
        write_config(tmp_path, broker.port)
        if restart:
            daemon.stop()
            daemon.start()
            online(listener, 3)
        else:
            assert daemon.reload()
        assert "ending a pause" in daemon.log
        Plant(listener).fault()
        listener.wait_for(ALARM)


def test_a_monitor_that_comes_or_goes_has_no_silent_streams(tmp_path, broker, listener):
    silent = "edged/gw/pump/silent"
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        write_bundle(tmp_path, "pump")
        write_config(tmp_path, broker.port, monitors=monitor_table("pump", topic="pump"))
        assert daemon.reload()
        assert listener.wait_for(silent, timeout=4)["count"] == 0
        Plant(listener, "pump", streams=["flow"]).run(30)
        listener.wait_for(silent, lambda said: said["count"] == 3)
        daemon.stop()
        write_config(tmp_path, broker.port)
        daemon.start()
        wait_until(lambda: listener.payloads(silent)[-1]["count"] == 0)
