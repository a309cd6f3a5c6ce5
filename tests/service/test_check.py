import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

from edged.cli import main
from tests.support.broker import Broker, chatter, free_port, needs_mosquitto
from tests.support.gateway import STREAMS, monitor_table, write_bundle, write_config
from tests.support.wire import ScriptedBroker


@pytest.fixture
def check(capsys):
    def checking(config):
        status = main(["check", "--config", str(config), "--duration", "1.5s"])
        return status, *capsys.readouterr()

    return checking


def test_it_lists_what_arrives_and_what_does_not(tmp_path, broker, listener, check):
    listener.publish("plant/level", "3", qos=1, retain=True)
    tables = monitor_table(clock="arrival") + '[[monitor.source]]\ntopic = "typo/#"'
    said = {"plant/flow": "12.5", "plant/temp": "warm", "plant/new\u202e": "1"}
    with chatter(listener, said):
        status, out, _ = check(write_config(tmp_path, broker.port, monitors=tables))
    rows = {line.split()[0]: line for line in out.splitlines() if line.strip()}
    assert status == 0
    assert "/s" in rows["flow"] and rows["flow"].endswith("12.5")
    assert rows["new?"].endswith("not in the bundle")
    assert rows["Missing,"].endswith("3 of the bundle's 4: level, speed, temp")
    assert rows["Only"].endswith("never a reading: level")
    assert "not_a_number" in rows["Dropped"]
    assert "typo/#" in rows["Nothing"]
    assert not listener.messages, "it published"
    assert not (tmp_path / "state").exists()


def test_it_names_what_the_patterns_leave_out(tmp_path, broker, listener, check):
    tables = monitor_table(clock="arrival") + 'include = ["plant/*"]'
    with chatter(listener, {"plant/flow": "1"}):
        _, out, _ = check(write_config(tmp_path, broker.port, monitors=tables))
    assert "Left out by include or exclude: flow\n" in out
    assert "after strip_prefix" in out


def test_it_finds_the_prefix_and_the_missing_times(tmp_path, broker, listener, check):
    with chatter(
        listener, {"plant/line1/flow": "1", "plant/line1/temp": {"time": 1e9, "value": 1}}
    ):
        _, out, _ = check(write_config(tmp_path, broker.port))
    assert 'The names match without "line1/"' in out
    assert "No timestamp, so refused: line1/flow" in out
    assert "years off this machine's clock: line1/temp" in out


@pytest.mark.parametrize(("absent", "advised"), [("temp", True), ("flow", False)])
def test_it_says_when_a_missing_stream_is_only_slow(
    tmp_path, broker, listener, check, absent, advised
):
    write_bundle(tmp_path, period_s=0.5, usual_steps=np.array([1.0, 1, 1, 600]))
    with chatter(listener, {f"plant/{name}": "1" for name in STREAMS if name != absent}):
        _, out, _ = check(write_config(tmp_path, broker.port))
    assert f"1 of the bundle's 4: {absent}" in out
    assert ("can be 5 minutes apart, so listen for longer" in out) == advised


def test_before_the_first_fit_it_still_lists_the_streams(tmp_path, broker, listener, check):
    config = write_config(tmp_path, broker.port)
    (tmp_path / "plant.msgpack").unlink()
    with chatter(listener, {"plant/flow": "1"}):
        status, out, err = check(config)
    assert status == 2
    assert "flow" in out and "cannot read the bundle" in err


def test_it_says_when_there_are_more_streams_than_slots(tmp_path, broker, listener, check):
    write_bundle(tmp_path, streams=1)
    with chatter(listener, {"plant": {"a": 1, "b": 2}}):
        assert "too few" in check(write_config(tmp_path, broker.port))[1]


def test_ctrl_c_ends_the_listening_and_keeps_the_report(tmp_path, broker):
    config = write_config(tmp_path, broker.port)
    command = [sys.executable, "-m", "edged", "check", "--config", config, "--duration", "1min"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert any("Listening" in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert "Missing, 4 of the bundle's 4" in process.stdout.read()
    assert process.returncode == 0


def test_no_broker_is_a_failure_and_a_bad_bundle_is_bad_input(tmp_path, check):
    config = write_config(tmp_path, free_port())
    status, _, err = check(config)
    assert status == 1 and "connection refused" in err
    (tmp_path / "plant.msgpack").write_text("a,b\n")
    status, _, err = check(config)
    assert status == 2 and "not an edged bundle" in err


def test_it_fails_on_what_would_stop_the_daemon(tmp_path, broker, capsys):
    def status(config):
        return main(["check", "--config", str(config), "--duration", "0.05s"])

    with ScriptedBroker(refuses=b"plant/#") as strict:
        assert status(write_config(tmp_path, strict.port)) == 1
    assert "refuses the subscription to plant/#" in capsys.readouterr().err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        page = f"[http]\nport = {taken.getsockname()[1]}"
        assert status(write_config(tmp_path, broker.port, top=page)) == 2
    assert status(write_config(tmp_path, broker.port, mqtt='tool_client_id = "edged-gw"')) == 2
    assert "the daemon's own id" in capsys.readouterr().err


@needs_mosquitto
@pytest.mark.parametrize(
    ("protocol", "rights", "said"),
    [
        ("3.1.1", "readwrite", "may read and write edged/gw/#"),
        ("3.1.1", "read", "failed: it did not come back"),
        ("5", "read", "failed: Not authorized"),
        ("5", "write", "failed: it did not come back"),
    ],
)
def test_a_trial_message_shows_whether_the_daemon_could_publish(
    tmp_path, capsys, monkeypatch, protocol, rights, said
):
    if "did not come back" in said:
        monkeypatch.setattr("edged.service.check._ECHO_WITHIN_S", 0.2)
    (tmp_path / "acl").write_text(f"topic read plant/#\ntopic {rights} edged/gw/#\n")
    with Broker(f"acl_file {tmp_path}/acl") as broker:
        config = write_config(tmp_path, broker.port, mqtt=f'protocol = "{protocol}"')
        status = main(["check", "--config", str(config), "--duration", "10ms", "--publish"])
    assert status == (rights != "readwrite")
    assert said in "".join(capsys.readouterr())
