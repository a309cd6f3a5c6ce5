import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from calib.broker.follower import Follower
from calib.broker.routes import find_routes
from edged.demo.broker import embedded_broker
from edged.units import format_time
from tests.support.broker import Broker, Listener, free_port, needs_mosquitto, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import online, write_bundle, write_config
from tests.support.plant_files import START, calib, payloads, write_history
from tests.support.schemas import check

NAMES = ("flow", "Außen °C", "a+b", "pump #2", "kiln/zone/1", 'say "hi"', "value", "$x")


def publish(data, port, *more, prefix="plant"):
    return calib("publish", data, "--host", "127.0.0.1", "--port", port, "--prefix", prefix, *more)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_the_daemon_says_what_replay_prints(tmp_path, capsys):
    table = noise(500, len(NAMES))
    table[200:260, 2] += 4
    table[np.random.default_rng(1).random(table.shape) < 0.1] = np.nan
    table[300:350, 3] = table[100:105] = np.nan
    times = START + 60 * np.arange(500.0) + 86400 * (np.arange(500) >= 400)
    data = write_history(tmp_path / "data.csv", NAMES, table, times=times)
    write_bundle(tmp_path, streams=NAMES, period_s=60.0)
    assert calib("replay", data, "--bundle", tmp_path / "plant.msgpack") == 0
    printed = capsys.readouterr().out
    with Broker() as broker, Listener(broker.port, "edged/#") as heard:
        with Daemon(write_config(tmp_path, broker.port, jit=True)) as daemon:
            online(heard)
            assert publish(data, broker.port) == 0
            heard.wait_for("edged/gw/plant/stat", lambda stat: stat["step"] == 499)
            daemon.stop()
        heard.wait_for("edged/gw/status", lambda status: status["state"] == "offline")
    assert heard.payloads("edged/gw/plant/stat") == payloads(printed, "stat")
    assert heard.payloads("edged/gw/plant/alarm") == payloads(printed, "alarm")
    assert heard.payloads("edged/gw/plant/silent")[1:] == payloads(printed, "silent") != []
    assert payloads(printed, "alarm")[0]["streams"][0]["name"] == "a+b"
    for message in heard.messages:
        check(message.topic, json.loads(message.payload))


@needs_mosquitto
def test_it_waits_for_a_daemon_that_stands_still(tmp_path):
    names = [f"s{number}" for number in range(50)]
    data = write_history(tmp_path / "data.csv", names, noise(500, 50))
    write_bundle(tmp_path, streams=names, period_s=60.0)
    with (
        Broker() as broker,
        Listener(broker.port, "edged/#", "plant/s0") as heard,
        Daemon(write_config(tmp_path, broker.port)) as daemon,
        ThreadPoolExecutor() as threads,
    ):
        online(heard)
        status = threads.submit(publish, data, broker.port)
        heard.wait_for("edged/gw/plant/stat", lambda stat: stat["step"] > 5)
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        ahead = len(heard.payloads("plant/s0")) - len(heard.payloads("edged/gw/plant/stat"))
        daemon.process.send_signal(signal.SIGCONT)
        assert status.result() == 0
        heard.wait_for("edged/gw/plant/stat", lambda stat: stat["step"] == 499)
    assert ahead < 150
    assert [stat["active"] for stat in heard.payloads("edged/gw/plant/stat")] == [50] * 500


def test_it_stays_until_a_broker_with_early_receipts_has_passed_all_on(tmp_path):
    data = write_history(tmp_path / "data.csv", ["a", "b"], noise(500, 2))
    with embedded_broker() as port, Listener(port, "plant/#") as heard:
        assert publish(data, port) == 0
        wait_until(lambda: len(heard.messages) == 1000)


@needs_mosquitto
def test_a_user_who_may_only_write_can_publish(tmp_path, monkeypatch):
    monkeypatch.setattr("calib.broker.publisher._ECHO_S", 0.1)
    (tmp_path / "acl").write_text("topic write plant/#\nuser reader\ntopic read plant/#\n")
    data = write_history(tmp_path / "data.csv", ["a"], noise(10, 1))
    with (
        Broker(f"acl_file {tmp_path}/acl") as broker,
        Listener(broker.port, "plant/#", login=("reader", None)) as heard,
    ):
        assert publish(data, broker.port) == 0
        wait_until(lambda: len(heard.messages) == 10)


def test_speed_spaces_the_readings_and_long_holes_are_cut_short(tmp_path):
    times = START + np.array([0, 60, 120, 180, 1e8, 1e8 + 60])
    data = write_history(tmp_path / "data.csv", ["a"], np.arange(6.0)[:, None] + 0.5, times=times)
    with Broker() as broker, Listener(broker.port, "site/hall/#") as heard:
        began = time.monotonic()
        assert publish(data, broker.port, "--speed", 12_000, prefix="site/hall/") == 0
        assert time.monotonic() - began >= 0.5
        wait_until(lambda: len(heard.messages) == 6)
    assert heard.payloads("site/hall/a")[1] == {"time": format_time(START + 60), "value": 1.5}
    assert not any(message.retain for message in heard.messages)


@needs_mosquitto
def test_the_broker_comes_from_a_configuration_and_a_lost_broker_is_a_failure(tmp_path, capsys):
    data = write_history(tmp_path / "data.csv", ["a"], noise(1000, 1))
    with Broker() as broker, Listener(broker.port, "plant/#") as heard:
        config = write_config(tmp_path, broker.port)
        with ThreadPoolExecutor() as threads:
            words = "publish", data, "--config", config, "--prefix", "plant", "--speed", 60
            status = threads.submit(calib, *words)
            heard.wait_for("plant/a")
            broker.stop()
    assert status.result() == 1
    assert "lost the broker after" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        ([], 1, "cannot connect to 127.0.0.1"),
        (["--prefix", "plant/#"], 2, "cannot start a topic"),
        (["--prefix", ""], 2, "cannot start a topic"),
        (["--host", "not a host"], 2, "is not a host"),
    ],
)
def test_mistakes_are_explained(tmp_path, capsys, more, status, words):
    data = write_history(tmp_path / "data.csv", ["a"], noise(10, 1))
    assert publish(data, free_port(), *more) == status
    assert words in capsys.readouterr().err


def test_a_name_that_cannot_be_in_a_topic_becomes_a_key():
    names = ["time", "a/b", "a#", "line\nbreak", "a/" * 300, "x" * 2000]
    topics = {name: route.topic for name, route in find_routes(names, "p/").items()}
    assert topics == {"time": "p/time", "a/b": "p/a/b"} | dict.fromkeys(names[2:5], "p")


def following(*stats):
    follower = Follower()
    for second in range(200):
        follower.note_sent(START + second, 100)
    for payload in stats:
        follower.note_stat("edged/gw/plant/stat", payload)
    return follower


def stat(second):
    return json.dumps({"time": format_time(START + second)})


def test_the_wait_is_between_steps_and_not_for_ever():
    follower = following(stat(10), stat(20))
    assert not follower.should_wait(START + 199.5, now=0)
    assert follower.should_wait(START + 200, now=0)
    assert not follower.should_wait(START + 200, now=100)
    assert not following(stat(10), stat(20), stat(170)).should_wait(START + 200, now=0)


def test_other_monitors_and_junk_hold_nothing_up():
    follower = following(stat(-20), stat(-10), stat(900), stat(910), b"\xff", "[]", '{"time": 1}')
    assert not follower.should_wait(START + 200, now=0)


def test_rows_without_times_are_a_period_apart(tmp_path):
    (tmp_path / "data.csv").write_text("a\n1.5\n2.5\n")
    with Broker() as broker, Listener(broker.port, "plant/#") as heard:
        assert publish(tmp_path / "data.csv", broker.port, "--period", "3min") == 0
        heard.wait_for("plant/a", lambda reading: reading["time"] == "1970-01-01T00:03:00Z")
