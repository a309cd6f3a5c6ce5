"""The unit, the notify protocol, and a start as the unit would make it."""

import configparser
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import edged
from tests.support.broker import free_port
from tests.support.daemon import Daemon, after
from tests.support.gateway import ALARM, Plant, online, write_config

UNIT = Path(__file__).parents[2] / "systemd/edged.service"
NOBODY = 65534

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")


def analyze(*words):
    return subprocess.run(["systemd-analyze", *words, UNIT], capture_output=True, text=True)


@needs_systemd
def test_the_unit_verifies_and_is_well_sandboxed():
    verified = analyze("verify")
    assert verified.returncode == 0
    assert "edged" not in verified.stderr
    report = analyze("security", "--offline=true").stdout
    assert float(re.search(r"exposure level for edged.service: ([\d.]+)", report)[1]) <= 1.5


def test_the_unit_suits_numba_and_older_systemd():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNIT)
    service = unit["Service"]
    assert service["ExecStart"].endswith(f" --config {unit['Unit']['ConditionPathExists']}")
    assert service["Type"] == "notify"
    assert "HUP" in service["ExecReload"]
    assert "AF_UNIX" in service["RestrictAddressFamilies"]
    assert {"cachedirectory", "watchdogsec", "restartsec", "timeoutstartsec"} <= set(service)
    assert not {"memorydenywriteexecute", "loadcredential"} & set(service)


class Manager:
    """systemd's end of the notify socket."""

    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0", 1))
        self.socket.settimeout(60)
        self.env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "600000"}

    def expect(self, start):
        while not (said := self.socket.recv(4096).decode()).startswith(start):
            pass
        return said


@pytest.fixture(params=["path", "abstract"])
def manager(request):
    with tempfile.TemporaryDirectory() as folder:
        made = Manager(f"{folder}/notify" if request.param == "path" else f"@{folder}")
        with made.socket:
            yield made


def test_systemd_hears_of_each_stage_even_without_a_broker(tmp_path, manager):
    config = write_config(tmp_path, free_port())
    with Daemon(config, manager.env) as daemon:
        assert manager.expect("") == "READY=1"
        manager.expect("WATCHDOG=1")
        while "connection refused" not in manager.expect("STATUS="):
            pass
        for text in (config.read_text(), "not TOML"):
            config.write_text(text)
            before = time.monotonic()
            daemon.process.send_signal(signal.SIGHUP)
            stamp = re.fullmatch(r"RELOADING=1\nMONOTONIC_USEC=(\d+)", manager.expect("RELOADING"))
            assert before <= int(stamp[1]) / 1e6 <= time.monotonic()
            manager.expect("READY=1")
        daemon.process.terminate()
        manager.expect("STOPPING=1")
        assert daemon.process.wait(60) == 0


@pytest.mark.parametrize("manager", ["path"], indirect=True)
def test_the_watchdog_starves_when_the_loop_is_stuck(tmp_path, broker, listener, manager):
    stuck = """
import sys, time
from edged.service.monitors import Monitors
Monitors.feed = lambda *_: print("stuck", file=sys.stderr) or time.sleep(1000)
"""
    with Daemon(write_config(tmp_path, broker.port), manager.env, after(stuck)) as daemon:
        online(listener)
        manager.expect("WATCHDOG=1")
        listener.publish("plant/flow", "1")
        daemon.wait_for_log("stuck")
        manager.socket.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(1000):  # what was sent before
                manager.expect("")


CRASH = "import edged.service.start as start\nstart.load_setup = lambda *_: 1 / 0"


@pytest.mark.parametrize(
    ("change", "preparation", "cause"),
    [
        (lambda text: f"nmae = 1\nsate_dir = 1\n{text}", "", "sate_dir"),
        (lambda text: text.replace("plant.msgpack", "gone.msgpack"), "", "gone.msgpack"),
        (str, CRASH, "ZeroDivisionError"),
        (str, "import sys\nsys.modules['structlog'] = None", "structlog"),
    ],
    ids=["configuration", "bundle", "crash", "import"],
)
def test_each_line_of_a_failed_start_is_an_error_in_the_journal(
    tmp_path, change, preparation, cause
):
    config, journal = write_config(tmp_path, free_port()), tmp_path / "journal"
    config.write_text(change(config.read_text()))
    with journal.open("w") as stream:
        env = os.environ | {"JOURNAL_STREAM": f"{journal.stat().st_dev}:{journal.stat().st_ino}"}
        command = [*after(preparation), "run", "--config", config]
        assert subprocess.run(command, stderr=stream, env=env, timeout=60).returncode
    assert cause in journal.read_text()
    assert {line[:3] for line in journal.read_text().splitlines()} == {"<3>"}


def with_dependencies(name):
    needs = map(Requirement, distribution(name).requires or ())
    names = [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return {name}.union(*map(with_dependencies, names))


def copy_gateway_install(folder):
    """The dependencies too: the checkout may lie in a folder that only its owner can enter."""
    for name in with_dependencies("edged"):
        for file in distribution(name).files:
            if ".." not in file.parts:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(file.locate(), folder / file)
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        Path(edged.__file__).parent, folder / "edged", ignore=ignore, dirs_exist_ok=True
    )


@pytest.fixture
def install():
    """A copy of the gateway's install, and how to run it as someone who cannot write to it."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        copy_gateway_install(folder)
        who = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.getuid() == 0 else {}
        yield folder, {"command": (python_for(who), "-m", "edged"), "cwd": folder, **who}


def python_for(who):
    """Ours may lie in root's home. The system's will do, with our packages."""
    for python in (sys.executable, "/usr/bin/python{}.{}".format(*sys.version_info)):
        with suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([python, "-c", "import ssl"], check=True, cwd="/", **who)
            return python
    pytest.skip("no Python is within an unprivileged user's reach")


def lock(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555)


def test_an_unprivileged_start_from_a_read_only_install(install, broker, listener):
    folder, popen = install
    config = write_config(folder, broker.port, jit=True)
    (folder / "cache").mkdir()
    lock(folder)
    (folder / "cache").chmod(0o777)
    env = {"HOME": str(folder), "XDG_CACHE_HOME": str(folder), "NUMBA_CACHE_DIR": f"{folder}/cache"}

    def cached():
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ci]")}

    with Daemon(config, env, **popen) as daemon:
        at_ready = cached()
        assert at_ready
        assert all(folder / "cache" in path.parents for path in at_ready)
        online(listener)
        plant = Plant(listener)
        plant.fault()
        plant.recover()
        daemon.wait_for_log("incident cleared")
        listener.wait_for(ALARM)
        daemon.wait_for_log("cannot write the checkpoint")
        assert daemon.stop() == 0
        daemon.start()
        assert cached() == at_ready, "a kernel was compiled after READY, or again at a restart"
