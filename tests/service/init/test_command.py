"""`edged init` against a real broker."""

import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from edged.cli import main
from edged.errors import InputError
from edged.service import checkpoint
from edged.service.config import load_config
from edged.service.init.output import write_output
from tests.support.broker import Broker, Listener, chatter, free_port, needs_mosquitto, wait_until
from tests.support.daemon import Daemon, after
from tests.support.sparkplug import DOUBLE, metric, payload
from tests.support.wire import ScriptedBroker

CONFIG = Path("config.toml")


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Runs it in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)  # pytest keeps its own

    def running(port, *options, duration="0.3s"):
        status = main(["init", "--port", str(port), "--duration", duration, *options])
        return status, *capsys.readouterr()

    return running


def test_run_then_watches_just_the_streams_that_were_shown(broker, listener, init):
    listener.publish("zigbee2mqtt/cellar", {"humidity": 80, "battery": 9}, qos=1, retain=True)
    plant = {
        "zigbee2mqtt/freezer": {"temperature": -18.5, "linkquality": 70},
        "tele/shop/SENSOR": {"ENERGY": {"Total": 91.2, "Power": 730}},
        "spBv1.0/G/NDATA/edge": payload(metric(name="Flow", datatype=DOUBLE, double=2.5)),
        'pl"ant\\/boiler': {"temp": 60, "uptime": 5},
        "plant/tank/level": "2.4",
        "plant/tank/level/set": "2.5",
        "camera/still": b"\xff\xd8\xff",
    }
    with chatter(listener, plant):
        status, out, _ = init(broker.port, duration="1s")
    shown = re.findall(r"^  (\S+) +\d+  (?:\S+/s|\S+/min|once|retained) ", out, re.MULTILINE)
    assert (status, len(shown)) == (0, 6)
    assert out.endswith("\n  edged run\n")
    assert not listener.messages, "it published"

    # Finding the period would take 20 s.
    CONFIG.write_text(CONFIG.read_text().replace('# period = "1min"', 'period = "0.1s"'))
    env = {"EDGED_JIT": "false", "EDGED_HTTP__PORT": "0"}
    name = load_config(CONFIG).name
    with (
        chatter(listener, plant | {"zigbee2mqtt/cellar": {"humidity": 81, "battery": 9}}),
        Daemon(CONFIG, env, after("import sys; del sys.argv[2:]")) as daemon,
    ):
        wait_until(lambda: len(listener.payloads(f"edged/{name}/plant/stat")) >= 3)
        assert daemon.stop() == 0
        assert "serving the page" in daemon.log
    saved = checkpoint.peek(Path("state"), name)["monitors"]["plant"]
    assert sorted(saved["reporter"]["learning"]["roster"]["names"]) == sorted(shown)


def test_ctrl_c_ends_the_listening_and_still_writes(tmp_path, broker, listener):
    listener.publish("plant/level", "3", qos=1, retain=True)
    options = ["--port", str(broker.port), "--duration", "10min", "--output", tmp_path / "a b.toml"]
    command = [sys.executable, "-m", "edged", "init", *options]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as process:
        assert "Listening" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().endswith(f"edged run --config '{tmp_path}/a b.toml'\n")
    assert process.returncode == 0
    assert load_config(tmp_path / "a b.toml").monitors[0].sources[0].topic == "plant/#"


def test_it_replaces_a_file_only_when_asked(broker, listener, init):
    listener.publish("plant/level", "3", qos=1, retain=True)
    CONFIG.write_text("mine")
    status, out, err = init(broker.port)
    assert (status, out) == (2, "") and "--force" in err
    with pytest.raises(InputError, match="exists already"):  # as if it came during the listening
        write_output(CONFIG, "theirs", force=False)
    assert init(broker.port, "--force", "--topic", "typo/#")[0] == 1
    assert CONFIG.read_text() == "mine"
    status, out, _ = init(broker.port, "--force", "--topic", "plant/#", "--topic", "slow/#")
    assert status == 0 and "Nothing new arrived on plant/#, slow/#" in out
    assert [one.topic for one in load_config(CONFIG).monitors[0].sources] == ["plant/#", "slow/#"]


def test_the_page_gets_a_port_that_is_free(broker, listener, init):
    listener.publish("plant/level", "3", qos=1, retain=True)
    with ExitStack() as held:
        with suppress(OSError):
            held.enter_context(socket.create_server(("127.0.0.1", 9410)))
        _, out, _ = init(broker.port)
    port = load_config(CONFIG).http.port
    assert port != 9410 and f"http://127.0.0.1:{port}/" in out


@pytest.mark.parametrize(
    ("options", "status", "fix"),
    [
        ([], 1, "check that the broker is running"),
        (["--output", "none/config.toml"], 2, "make that folder"),
        (["--output", ".", "--force"], 2, "this is a folder"),
        (["--topic", "plant/#/temp"], 2, "--topic: 'plant/#/temp' is not an MQTT filter"),
        (["--host", "mqtt://u:secret@127.0.0.1"], 2, "the options: mqtt.host: expected only"),
        (["--mqtt", "password=secret"], 2, "--password-file"),
        (["--mqtt", "tsl=true"], 2, "tls, tls_verify"),
        (["--mqtt", "ca_file=none.crt"], 2, "cannot read"),
        (["--password-file", "none"], 2, "needs a username"),
    ],
)
def test_a_mistake_is_told_with_its_fix_before_listening(init, options, status, fix):
    result, out, err = init(free_port(), *options)
    assert (result, out) == (status, "")
    assert fix in err and "secret" not in err
    assert not any(Path().iterdir())


def test_nothing_is_written_for_a_broker_that_refuses_or_has_no_sensors(broker, listener, init):
    with ScriptedBroker(refuses=b"#") as strict:
        status, _, err = init(strict.port)
    assert status == 1 and "refuses the subscription to #; name what this user may read" in err
    listener.publish("plant/log", "hello", qos=1, retain=True)
    status, out, err = init(broker.port)
    assert status == 1 and "plant/log" in out and "--duration" in err
    assert main(["run"]) == 2
    assert not any(Path().iterdir())


def test_a_variable_never_sends_it_to_another_broker_than_the_one_given(init, monkeypatch):
    monkeypatch.setenv("EDGED_MQTT__PORT", "0")
    assert "EDGED_MQTT__PORT would override" in init(free_port())[2]


@needs_mosquitto
def test_a_login_and_an_id_carry_over_and_the_password_does_not(init, tmp_path, monkeypatch):
    users = tmp_path / "users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "edged", "horse"], check=True)
    Path("mqtt-password").write_text("horse\n")
    rules = "allow_anonymous false", f"password_file {users}", "clientid_prefixes site7"
    login = "--username", "edged", "--mqtt", "client_id=site7-gw"
    with (
        Broker(*rules) as broker,
        Listener(broker.port, login=("edged", "horse"), lasting_as="site7-sensor") as sensor,
    ):
        sensor.publish("plant/level", "3", qos=1, retain=True)
        status, _, err = init(broker.port)
        assert status == 1 and "--password-file or --mqtt" in err
        assert init(broker.port, *login, "--password-file", "mqtt-password")[0] == 0
        assert 'password_file = "mqtt-password"' in CONFIG.read_text()
        assert main(["check", "--duration", "0.1s"]) == 0
        monkeypatch.setenv("EDGED_MQTT__PASSWORD", "horse")
        status, out, _ = init(broker.port, *login, "--force")
    assert status == 0 and "Keep EDGED_MQTT__PASSWORD set" in out
    assert "horse" not in out + CONFIG.read_text()
    assert load_config(CONFIG).client_id == "site7-gw"


def test_the_units_configuration_is_started_with_systemd(broker, listener, init, monkeypatch):
    monkeypatch.setattr("edged.service.init.command._UNITS_CONFIG", CONFIG.absolute())
    with chatter(listener, {"plant/flow": "1"}):
        status, out, _ = init(broker.port)
    assert (status, out.splitlines()[-1]) == (0, "  systemctl restart edged")
