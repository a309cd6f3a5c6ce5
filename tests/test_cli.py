import io
import subprocess
import sys

import pytest

from edged.command import exit_status
from tests.support.broker import free_port
from tests.support.daemon import Daemon, after
from tests.support.gateway import write_config


def edged(*words, python=()):
    command = [sys.executable, *python, "-m", "edged", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_help_loads_nothing_heavy():
    done = edged("--help", python=["-X", "importtime"])
    assert done.returncode == 0
    assert all(command in done.stdout for command in ("run", "check", "demo"))
    assert not any(module in done.stderr for module in ("numpy", "numba", "pydantic", "paho"))


@pytest.mark.parametrize(
    ("spoiled", "words"), [("edged.toml", "edged.toml:1: a: unknown"), ("plant.msgpack", "bundle")]
)
def test_a_bad_file_ends_a_run_with_a_message(tmp_path, spoiled, words):
    config = write_config(tmp_path, free_port())
    (tmp_path / spoiled).write_text("a = 1")
    done = edged("run", "--config", config)
    assert done.returncode == 2
    assert words in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(("module", "extra"), [("polars", "calib"), ("amqtt.broker", "demo")])
def test_a_missing_extra_is_named(capsys, module, extra):
    def lacking():
        raise ModuleNotFoundError(name=module)

    assert exit_status("edged", lacking) == 2
    assert f"pip install 'edged[{extra}]'" in capsys.readouterr().err


def test_a_name_that_the_terminal_cannot_spell_is_escaped(monkeypatch):
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, "cp1252", newline=""))
    assert exit_status("edged", lambda: print("Küche/温度")) == 0
    assert written.getvalue() == b"K\xfcche/\\u6e29\\u5ea6\n"


def test_a_stop_during_a_slow_start_is_clean(tmp_path):
    slow = "import time, edged.service.start as s; s.warm_up = lambda _: time.sleep(999)"
    config = write_config(tmp_path, free_port())
    with Daemon(config, command=after(slow), until="starting") as daemon:
        assert daemon.stop() == 0
