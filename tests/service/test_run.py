"""The daemon on a good day, and with bad input."""

import json
import math
import signal
import time
from datetime import datetime
from itertools import pairwise

import pytest

from edged.bundle import load_bundle
from edged.monitor import Monitor
from tests.support.broker import MOSQUITTO, Broker, Listener, needs_mosquitto, wait_until
from tests.support.daemon import Daemon, after
from tests.support.gateway import (
    ALARM,
    INCIDENT,
    START,
    STAT,
    STATUS,
    STREAMS,
    Plant,
    life,
    monitor_table,
    online,
    state_is,
    stepped,
    write_bundle,
    write_config,
)
from tests.support.wire import publish_packet, raw_publisher


@pytest.mark.parametrize("jit", [True, False])
def test_a_fault_is_raised_and_cleared_with_the_librarys_g(tmp_path, broker, listener, jit):
    with (
        Daemon(write_config(tmp_path, broker.port, jit=jit)) as daemon,
        Listener(broker.port, "plant") as readings,
    ):
        online(listener)
        plant = Plant(listener)
        plant.fault()
        plant.recover()
        listener.wait_for(ALARM, state_is("cleared"))
        wait_until(lambda: len(listener.payloads(STAT)) == len(readings.messages) == 190)
        assert daemon.stop() == 0
        assert ("compiled by numba" if jit else "uncompiled, as jit = false") in daemon.log
        assert "warning" not in daemon.log

    monitor = Monitor(load_bundle(tmp_path / "plant.msgpack"))
    sent = readings.payloads("plant")
    expected = [monitor.step([one[name] for name in STREAMS], one["time"]).g for one in sent]
    assert [stat["g"] for stat in listener.payloads(STAT)] == pytest.approx(expected, rel=1e-4)
    alarms = listener.payloads(ALARM)
    assert life(alarms) == [("raised", 0), ("cleared", 0)]
    assert {stream["name"] for stream in alarms[-1]["streams"]} == {"flow", "level"}
    if MOSQUITTO:  # the embedded broker delivers all at the subscriber's QoS
        assert {(one.topic, one.qos) for one in listener.messages} >= {(ALARM, 1), (STAT, 0)}
    with Listener(broker.port, "edged/#") as late:
        assert late.wait_for(STATUS) == {"state": "offline"}
        assert late.wait_for(ALARM) == alarms[-1]
        assert late.wait_for("edged/gw/plant/silent")["streams"] == []
        assert not late.payloads(STAT)


def test_monitors_with_different_periods_share_one_connection(tmp_path, broker, listener):
    write_bundle(tmp_path, "quick", period_s=0.1)
    write_bundle(tmp_path, "slow", period_s=0.5)
    tables = [monitor_table(name, "arrival", f"{name}/#") for name in ("quick", "slow")]
    with Daemon(write_config(tmp_path, broker.port, monitors="".join(tables))) as daemon:
        online(listener)

        def both_heard_their_own():
            for topic in ("quick/flow", "slow/flow", "slow/temp"):
                listener.publish(topic, "0.1")
            quick, slow = (listener.payloads(f"edged/gw/{name}/stat") for name in ("quick", "slow"))
            return len(slow) > 3 and slow[-1]["active"] == 2 and quick[-1]["active"] == 1

        wait_until(both_heard_their_own)
        assert daemon.log.count("connected to the broker") == 1
    for name, period_s in (("quick", 0.1), ("slow", 0.5)):
        times = [_seconds(stat) for stat in listener.payloads(f"edged/gw/{name}/stat")]
        assert min(b - a for a, b in pairwise(times)) == pytest.approx(period_s, abs=1e-3)


def test_retained_messages_and_our_own_topics_are_never_readings(tmp_path, broker, listener):
    write_bundle(tmp_path, streams=50, period_s=0.1)
    listener.publish("plant/stale", "1000", qos=1, retain=True)
    tables = monitor_table(clock="arrival", topic="#") + '[[monitor.source]]\ntopic = "plant/#"'
    config = write_config(tmp_path, broker.port, top="[home_assistant]", monitors=tables)
    with Daemon(config):
        online(listener)
        listener.publish("edged/other/plant/stat", {"g": 3, "h": 20})
        listener.publish("plant/live", "0.5", qos=1, retain=True)
        status = listener.wait_for(STATUS, lambda status: status.get("readings"))
    assert status["readings"] == 1
    assert status["received"] > 10
    assert status["dropped"]["retained"] >= 1
    assert max(stat["active"] for stat in listener.payloads(STAT)) == 1


@needs_mosquitto
def test_overlapping_filters_deliver_once_where_the_broker_would_double(tmp_path):
    tables = monitor_table() + '[[monitor.source]]\ntopic = "plant"'
    with (
        Broker("allow_duplicate_messages true") as broker,
        Listener(broker.port, "edged/#") as listener,
        Daemon(write_config(tmp_path, broker.port, monitors=tables)) as daemon,
    ):
        online(listener)
        plant = Plant(listener)
        plant.run(10)
        stepped(listener, plant)
        assert _status_now(daemon, listener)["received"] == 10


def test_junk_is_counted_by_reason_logged_briefly_and_stalls_nothing(tmp_path, broker, listener):
    junk = [b"hello", b"nan", b"1e999", b"1e38", b"\xff\xfe", b'{"a":', b'{"a":' * 99 + b"1}"]
    config = write_config(tmp_path, broker.port, top="[limits]\nmax_payload_bytes = 1000")
    with Daemon(config) as daemon:
        online(listener)
        for _ in range(50):
            for payload in junk:
                listener.publish("plant/flow", payload, qos=1)
        for size in (1001, 3_000_000):
            listener.publish("plant/flow", b"1" * size, qos=1)
        listener.publish("plant/\u202eodd name", {"time": START, "value": 1})
        Plant(listener).fault()
        listener.wait_for(ALARM)
        status = _status_now(daemon, listener)
        assert status["received"] == 350 + 3 + 60
        assert sum(status["dropped"].values()) == 350 + 3
        assert status["dropped"]["too_large"] == 2
        assert len(status["dropped"]) >= 6
        assert len(daemon.log.splitlines()) < 50
        assert "\u202e" not in daemon.log


def test_an_error_in_one_message_is_counted_and_leaves_the_daemon_hearing(
    tmp_path, broker, listener
):
    bug = """
from edged.ingest.decoder import Decoder
decode = Decoder.decode
Decoder.decode = lambda self, topic, *rest: 1 / 0 if "bug" in topic else decode(self, topic, *rest)
"""
    with Daemon(write_config(tmp_path, broker.port), command=after(bug)) as daemon:
        online(listener)
        for _ in range(5):
            listener.publish("plant/bug", "1")
        Plant(listener).fault()
        listener.wait_for(ALARM)
        assert _status_now(daemon, listener)["dropped"] == {"internal_error": 5}
        assert daemon.log.count("ZeroDivisionError") == 1


@needs_mosquitto
def test_overload_is_shed_counted_and_reported_and_spares_commands(tmp_path):
    slow_machine = """
import time
from edged.service.monitors import Monitors
feed = Monitors.feed
Monitors.feed = lambda *args: time.sleep(0.1) or feed(*args)
"""
    tables = monitor_table(clock="arrival", more="commands = true")
    flood = publish_packet("plant/flow", b"0.5") * 50_000
    with (
        Broker("max_queued_messages 0") as broker,
        Listener(broker.port, "edged/#") as listener,
        Daemon(
            write_config(tmp_path, broker.port, top="[limits]\nmax_queue = 100", monitors=tables),
            command=after(slow_machine),
        ) as daemon,
        raw_publisher(broker.port) as publisher,
    ):
        online(listener)
        publisher.sendall(flood + publish_packet("edged/gw/plant/cmd", b"pause") + flood)
        status = listener.wait_for(
            STATUS, lambda now: now["readings"] + now["dropped"].get("overload", 0) == 100_000
        )
        assert status["dropped"]["overload"] > 0
        daemon.wait_for_log("reason=overload")
        listener.wait_for(STAT, lambda stat: stat.get("paused"))


def test_a_jump_of_the_gateways_clock_moves_the_labels_and_nothing_else(tmp_path, broker, listener):
    jumping = """
import signal, time
real, jumps = time.time, [0]
time.time = lambda: real() + sum(jumps)
signal.signal(signal.SIGUSR1, lambda *_: jumps.append(30 * 86400))
"""
    write_bundle(tmp_path, period_s=0.2)
    config = write_config(tmp_path, broker.port, monitors=monitor_table(clock="arrival"))
    began = time.monotonic()
    with Daemon(config, command=after(jumping)) as daemon:
        listener.wait_for(STAT)
        daemon.process.send_signal(signal.SIGUSR1)
        listener.wait_for(STAT, lambda stat: _seconds(stat) > time.time() + 29 * 86400)
        daemon.stop()
        listener.wait_for(STATUS, state_is("offline"))
        last = listener.payloads(STAT)[-1]["step"]
        daemon.start()  # with the clock back, and so a checkpoint from the future
        resumed = listener.wait_for(STAT, lambda stat: stat["step"] > last + 2)
        assert math.isclose(_seconds(resumed), time.time(), abs_tol=120)
    assert resumed["step"] < (time.monotonic() - began) / 0.1
    assert not listener.payloads(ALARM)


def test_descriptors_from_1024_up_are_no_obstacle(tmp_path, broker, listener):
    crowded = """
import os, resource
resource.setrlimit(resource.RLIMIT_NOFILE, (2048, 2048))
taken = [os.dup(2) for _ in range(1100)]
"""
    with Daemon(write_config(tmp_path, broker.port), command=after(crowded)) as daemon:
        online(listener)
        Plant(listener).fault()
        listener.wait_for(ALARM)
        assert "lost the broker" not in daemon.log


def test_without_numba_it_runs_and_says_so_in_json(tmp_path, broker, listener):
    config = write_config(tmp_path, broker.port, jit=True, top='[log]\nformat = "json"')
    with Daemon(config, command=after("import sys; sys.modules['numba'] = None")) as daemon:
        online(listener)
        Plant(listener).fault()
        listener.wait_for(ALARM)
        daemon.stop()
        events = [json.loads(line) for line in daemon.log.splitlines()]
    assert events[0]["kernels"] == "uncompiled, as numba is not installed"


def test_integrations_follow_alarms_and_a_reload_takes_back_what_is_gone(
    tmp_path, broker, listener
):
    config = write_config(tmp_path, broker.port, top="[home_assistant]\n[thin_edge]")
    with Listener(broker.port, "te/#", "homeassistant/#") as others, Daemon(config) as daemon:

        def heard(ending):
            return [one.payload for one in others.messages[:] if one.topic.endswith(ending)]

        online(listener)
        plant = Plant(listener)
        plant.fault()
        plant.recover()
        wait_until(lambda: heard("_alarm")[-1:] == [b""])
        assert json.loads(heard("_alarm")[0])["severity"] == "major"
        listener.publish("homeassistant/status", "online")
        wait_until(lambda: len(heard("score/config")) == 2)
        write_config(tmp_path, broker.port)
        assert daemon.reload()
        wait_until(lambda: heard("score/config")[-1] == b"")


def _seconds(stat):
    return datetime.fromisoformat(stat["time"]).timestamp()


def _status_now(daemon, listener):
    """A reload refreshes `status`, which saves waiting for the next one."""
    assert daemon.reload()
    seen = len(listener.payloads(STATUS))
    assert daemon.reload()
    return wait_until(lambda: listener.payloads(STATUS)[seen:])[0]


def test_in_a_burst_no_stat_overtakes_an_incident(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)):
        online(listener)
        plant = Plant(listener)
        plant.run(20)
        stepped(listener, plant)
        backlog = [{"time": plant.time + k, **dict.fromkeys(STREAMS, 6.0)} for k in range(50)]
        plant.time += len(backlog)
        listener.publish("plant", backlog)
        stepped(listener, plant)
        raised = listener.wait_for(INCIDENT)
    topics = [one.topic for one in listener.messages]
    stats = listener.payloads(STAT)
    assert stats[topics[: topics.index(INCIDENT)].count(STAT) - 1]["step"] <= raised["step"]
    assert [one["step"] for one in stats] == list(range(len(stats)))
