"""Passwords, TLS and the other ways to reach Mosquitto."""

import shutil
import socket
import subprocess
from traceback import walk_tb

import pytest

from edged.errors import InputError, RunError
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.settings import Mqtt, read_secrets
from tests.support.broker import Broker, Listener, free_port, needs_mosquitto, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import ALARM, Plant, online, write_config

pytestmark = [needs_mosquitto, pytest.mark.skipif(not shutil.which("openssl"), reason="no openssl")]

PASSWORD = "correct horse "


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def run(line):
        subprocess.run(line.split(), cwd=folder, check=True, capture_output=True)

    new = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    for name in ("ca", "stranger"):
        run(f"{new} -subj /CN={name} -keyout {name}.key -out {name}.crt")
    signed = "-CA ca.crt -CAkey ca.key"
    for name, more in (("server", "-addext subjectAltName=IP:127.0.0.1"), ("client", "")):
        run(f"{new} -subj /CN={name} -keyout {name}.key -out {name}.crt {more} {signed}")
    run("openssl pkey -in client.key -aes128 -passout pass:locked -out locked.key")
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "users", "edged", PASSWORD], check=True
    )
    return folder


@pytest.fixture(scope="module")
def doors(keys):
    """One Mosquitto, with a listener of each kind."""
    tls = [f"certfile {keys}/server.crt", f"keyfile {keys}/server.key", f"cafile {keys}/ca.crt"]
    anyone = "allow_anonymous true"
    kinds = {
        "password": ["allow_anonymous false", f"password_file {keys}/users"],
        "tls": [anyone, *tls],
        "mutual": [anyone, *tls, "require_certificate true"],
        "ws": [anyone, "protocol websockets", "socket_domain ipv4"],
        "wss": [anyone, "protocol websockets", "socket_domain ipv4", *tls],
    }
    ports = {kind: free_port() for kind in kinds}
    lines = [line for kind in kinds for line in (f"listener {ports[kind]} 127.0.0.1", *kinds[kind])]
    with Broker(*lines) as broker:
        yield {**ports, "open": broker.port}


def settings(keys, port, **given):
    return Mqtt.model_validate({"port": port, **given}, context={"folder": keys})


def sockets_held_by(error):
    if error is None:
        return []
    held = (one for frame, _ in walk_tb(error.__traceback__) for one in frame.f_locals.values())
    still_open = [one for one in held if isinstance(one, socket.socket) and one.fileno() >= 0]
    return still_open + sockets_held_by(error.__context__)


CLIENT = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("door", "given"),
    [
        ("open", {}),
        ("password", {"username": "edged", "password": PASSWORD}),
        ("tls", {"ca_file": "ca.crt"}),
        ("tls", {"tls_verify": False}),
        ("mutual", CLIENT),
        ("ws", {"transport": "websockets"}),
        ("wss", {"transport": "websockets", "ca_file": "ca.crt"}),
    ],
)
def test_messages_of_any_size_pass_through_each_kind_of_listener(
    keys, doors, door, given, protocol
):
    largest = 20_000 if "transport" in given else 200_000  # Mosquitto's WebSockets are slow
    sent = [(f"test/{size}", b"x" * size, False) for size in (0, 1, 200, largest, 3)]
    received = []
    with Connection(
        settings(keys, doors[door], protocol=protocol, **given), "t", ["test/#"]
    ) as one:
        for topic, payload, _ in sent:
            assert one.publish(topic, payload, qos=1)
        wait_until(lambda: received.extend(one.receive(0.1)) or len(received) == len(sent))
        assert one.flush(60)
    assert received == sent


@pytest.mark.parametrize(
    ("door", "given", "words"),
    [
        ("password", {}, "Not authorized.*allow_anonymous"),
        ("password", {"username": "edged", "password": "wrong", "protocol": 5}, "the password"),
        ("tls", {}, "needs .mqtt. tls = true"),
        ("tls", {"tls": True}, "certificate was rejected.*ca_file"),
        ("tls", {"ca_file": "stranger.crt"}, "certificate was rejected"),
        ("tls", {"ca_file": "ca.crt", "host": "localhost"}, "mismatch"),
        ("mutual", {"ca_file": "ca.crt"}, "client certificate"),
        ("open", {"ca_file": "ca.crt"}, "this port speaks TLS"),
        ("open", {"transport": "websockets"}, "WebSocket|transport"),
    ],
)
def test_a_refusal_names_its_cause_and_fix(keys, doors, door, given, words):
    with (
        pytest.raises(RunError, match=words) as refused,
        Connection(settings(keys, doors[door], **given), "t"),
    ):
        pass
    # The daemon keeps such errors until a collection, which can be hundreds of attempts away.
    assert not sockets_held_by(refused.value)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"ca_file": "nothing.crt"}, "ca_file: cannot read"),
        ({"ca_file": "users"}, "holds no certificate"),
        ({**CLIENT, "key_file": "stranger.key"}, "belongs together"),
        ({**CLIENT, "key_file": "locked.key"}, "encrypted"),
        ({"username": "edged", "password_file": "."}, "password_file: cannot read"),
    ],
)
def test_a_bad_secret_is_found_before_connecting(keys, given, words):
    with pytest.raises(InputError, match=words):
        read_secrets(settings(keys, 1, **given))


def test_a_password_is_never_logged_and_a_reload_reads_it_again(tmp_path, doors):
    (tmp_path / "secret").write_text("wrong horse\n")
    table = 'username = "edged"\npassword_file = "secret"'
    with Daemon(write_config(tmp_path, doors["password"], mqtt=table)) as daemon:
        daemon.wait_for_log("Not authorized")
        (tmp_path / "secret").write_text(PASSWORD + "\r\n")
        assert daemon.reload()
        daemon.wait_for_log("connected to the broker")
        daemon.stop()
        assert "horse" not in daemon.log


def test_the_password_comes_from_a_systemd_credential_by_itself(keys, tmp_path, monkeypatch):
    (tmp_path / "mqtt-password").write_text(PASSWORD + "\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    secrets = read_secrets(settings(keys, 1, username="edged"))
    assert secrets.password.get_secret_value() == PASSWORD
    assert "horse" not in repr(secrets)


def test_the_daemon_speaks_mqtt_5_with_a_key_that_is_a_credential(tmp_path, keys, doors):
    table = "\n".join(["protocol = 5", *(f'{key} = "{name}"' for key, name in CLIENT.items())])
    config = write_config(tmp_path, doors["mutual"], mqtt=table)
    with (
        Listener(doors["open"], "edged/#") as listener,
        Daemon(config, {"CREDENTIALS_DIRECTORY": str(keys)}),
    ):
        online(listener)
        Plant(listener).fault()
        listener.wait_for(ALARM)
