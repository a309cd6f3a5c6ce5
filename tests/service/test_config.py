import os
import re
import tomllib
from pathlib import Path

import pytest

from edged.errors import InputError
from edged.service.config import Config, load_config
from edged.service.config_errors import _tables
from tests.support.gateway import monitor_table

ROOT = Path(__file__).parents[2]
EXAMPLE = (ROOT / "config.example.toml").read_text()
MONITOR = monitor_table().lstrip()


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("EDGED_", "STATE_DIRECTORY"))]:
        monkeypatch.delenv(name)

    def loading(text, **env):
        for name, value in env.items():
            monkeypatch.setenv(name, value)
        path = tmp_path / "edged.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(path)

    return loading


def test_the_example_is_valid_with_every_line_switched_on(load, tmp_path):
    config = load(re.sub(r"^#(?=\S)", "", EXAMPLE, flags=re.M))
    assert config.monitors[0].bundle == tmp_path / "plant.msgpack"
    assert config.state_dir == tmp_path / "state"
    assert config.mqtt.tls and len(config.integrations) == 2


def test_the_example_shows_the_true_defaults(load):
    defaults = re.sub(
        r"^#(?=\S)(?!.*# example|port = 1883|client_id|tls_v)", "", EXAMPLE, flags=re.M
    )
    tables = "\n[http]\n[fleet]\n[home_assistant]\n[thin_edge]\n"
    assert load(defaults).model_dump() == load(EXAMPLE + tables).model_dump()
    assert load(EXAMPLE).mqtt.endpoint == ("127.0.0.1", 1883)


def test_every_key_is_in_the_manual():
    pages = "".join(
        (ROOT / f"docs/{page}.md").read_text()
        for page in ("configuration", "payloads", "integrations", "fleet")
    )
    keys = {key for _, known in _tables(Config) for key in known}
    assert [key for key in keys if not re.search(rf"[`\[.]{key}[`\] ]|{key} =", pages)] == []


def test_the_environment_overrides_the_file_key_by_key(load):
    config = load(
        '[mqtt]\nhost = "a"\nport = 1',
        EDGED_MQTT__HOST="b",
        EDGED_JIT="false",
        EDGED_HTTP__PORT="80",
        EDGED_MQTT__USERNAME="007",
        EDGED_MQTT__PASSWORD="1234",
        EDGED_UNRELATED="1",
        MONITOR="HDMI-1",
        STATE_DIRECTORY="/var/lib/edged:/var/lib/other",
    )
    assert (config.mqtt.endpoint, config.jit, config.http.port) == (("b", 1), False, 80)
    assert (config.mqtt.username, config.mqtt.password.get_secret_value()) == ("007", "1234")
    assert config.state_dir == Path("/var/lib/edged")


@pytest.mark.parametrize(
    ("text", "port"),
    [("tls = true", 8883), ('ca_file = "a"', 8883), ('transport = "websockets"\ntls = true', 443)],
)
def test_the_port_follows_the_transport(load, text, port):
    assert load(f"[mqtt]\n{text}").mqtt.endpoint[1] == port


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('nmae = "a"', "edged.toml:1: nmae: unknown key; did you mean 'name'"),
        ('[mqtt]\nhots = "a"', ":2: mqtt.hots: unknown key; did you mean 'host'"),
        ("[mqtt]\njit = false", "mqtt.jit: unknown key; move it at the top"),
        ("[mqtt]\nzzz = 1", "use one of host, port"),
        ("[mqtt]\nport = 70000", ":2: mqtt.port: should be less than or equal to 65535"),
        ("[mqtt]\nport = true", "expected a number"),
        ('[mqtt]\nkeepalive = "soon"', "not a duration"),
        ('[mqtt]\npassword_file = "a"', "needs a username"),
        ('[mqtt]\ntls = false\nca_file = "a"', "tls is false"),
        ("mqtt = 1", r"write \[mqtt\]"),
        ('name = "a/b"', "cannot be part of a topic"),
        ('state_dir = ""', "name of a file or folder"),
        ("", "is empty"),
        ('name =\u00a0"gw"', "line 1.*invisible"),
        ('state_dir = "C:\\edged"', "single quotes"),
        ("name = gw", "not valid TOML.*line 1"),
        ("a = " + "[" * 5000, "not valid TOML"),
        (b"\n# K\xfchler", ":2: not UTF-8"),
        (MONITOR + MONITOR, "two monitors are named 'plant'"),
        (MONITOR + monitor_table("b", "wall"), r":13: monitor\[2\].clock: should be 'arrival' or"),
        (MONITOR + 'topc = "a"', r":9: monitor\[1\].source\[1\].topc: unknown key; did you mean"),
        (MONITOR + "commands = true", r"move it under \[\[monitor\]\]"),
        (MONITOR + 'include = "a"', r"write it as \["),
        (MONITOR.replace("plant/#", "a/#/b"), "not an MQTT filter"),
        (MONITOR.replace("[[monitor]]", "[monitor]"), r"double brackets: \[\[monitor\]\]"),
        ('[[monitor]]\nname = "a"\nbundle = "b"', r"add a \[\[monitor.source\]\] table"),
        (MONITOR.replace("bundle", "#"), r":1: monitor\[1\].bundle: missing"),
    ],
)
def test_a_mistake_has_its_place_cause_and_fix(load, text, words):
    with pytest.raises(InputError, match=words) as raised:
        load(text)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("EDGED_MQTT__PORT", "many", "the variable EDGED_MQTT__PORT: should be a valid integer"),
        ("EDGED_MQTT__HOTS", "a", "the variable EDGED_MQTT__HOTS: unknown key"),
        ("EDGED_MQTT", "a", "EDGED_MQTT"),
        ("EDGED_MONITOR__0__CLOCK", "payload", "EDGED_MONITOR.*in the file"),
    ],
)
def test_a_mistake_in_the_environment_names_its_variable(load, name, value, words):
    with pytest.raises(InputError, match=words):
        load(MONITOR, **{name: value})


@pytest.mark.parametrize(
    "line",
    [
        "password = hunter2",
        'pasword = "hunter2"',
        'password = ["hunter2"]',
        'password = "hunter2"',
        'host = "mqtt://me:hunter2@broker"',
    ],
)
def test_an_error_never_shows_a_password(load, line):
    with pytest.raises(InputError) as raised:
        load(f"[mqtt]\n{line}")
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(load, encoding):
    assert load(EXAMPLE.replace("\n", "\r\n").encode(encoding)) == load(EXAMPLE)


def test_the_examples_in_the_manual_are_valid(load):
    pages = "".join(
        (ROOT / f"docs/{page}.md").read_text() for page in ("configuration", "deploying")
    )
    blocks = re.findall(r"```toml\n(.*?)```", pages, re.S)
    assert blocks
    for block in blocks:
        assert tomllib.loads(block) and load(MONITOR * block.startswith("[[monitor.") + block)
