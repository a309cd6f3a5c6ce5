"""What the checks do inside the emulated machine: run commands, and watch the service."""

import json
import re
import subprocess
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

LOAD = Path(__file__).parent
_PATIENCE_S = 300


def sh(script: str, *, check: bool = True, given: str = "") -> str:
    done = subprocess.run(
        ["/bin/sh", "-ec", f"export DEBIAN_FRONTEND=noninteractive\n{script}"],
        input=given,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=LOAD,
        timeout=3 * _PATIENCE_S,
    )
    assert not (check and done.returncode), f"{script}\n{done.stdout}"
    return done.stdout.strip()


def by_the_manual(heading: str, block: int = 0) -> str:
    """Run the commands that docs/deploying.md gives under a heading."""
    section = (LOAD / "deploying.md").read_text().split(f"# {heading}\n")[1]
    commands = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[block]
    return sh(commands)


def wait_until(what: str, condition: Callable[[], object]) -> None:
    end = time.monotonic() + _PATIENCE_S
    while not condition():
        assert time.monotonic() < end, f"waited in vain for {what}"
        time.sleep(2)


def unit(key: str) -> str:
    return sh(f"systemctl show edged --value --property={key}")


def process(file: str) -> str:
    return Path("/proc", unit("MainPID"), file).read_text()


def log() -> str:
    """Return what the present run of the service has logged."""
    return sh(f"journalctl --output=cat _SYSTEMD_INVOCATION_ID={unit('InvocationID')}")


def wait_for_log(text: str) -> None:
    wait_until(f"{text!r} in the log", lambda: text in log())


def retained(topic: str) -> dict[str, Any]:
    text = sh(f"mosquitto_sub -t edged/gateway/{topic} -C 1 -W 5", check=False)
    return dict(json.loads(text)) if text.startswith("{") else {}


def wait_until_online() -> str:
    """Return the release that runs."""
    wait_for_log("connected to the broker")
    wait_until("the status", lambda: retained("status").get("state") == "online")
    assert unit("ActiveState") == "active"
    return str(retained("status")["version"])


def page(path: str) -> str:
    with urllib.request.urlopen(f"http://127.0.0.1:9410{path}", timeout=60) as response:
        return str(response.read().decode())


def checksums(*paths: str) -> str:
    return sh(f"find -H {' '.join(paths)} -type f -exec sha256sum {{}} + | sort")
