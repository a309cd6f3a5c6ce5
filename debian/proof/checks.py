"""The life of the package on a gateway, run by the emulated machine at each of its two boots."""

import json
import re
import subprocess
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from machine import (
    by_the_manual,
    checksums,
    log,
    page,
    process,
    retained,
    sh,
    unit,
    wait_for_log,
    wait_until,
    wait_until_online,
)
from plant import publish, publish_until, start_hook

CONFIG = Path("/etc/edged/config.toml")
STATE = "/var/lib/private/edged"
BEFORE_REBOOT = Path("/root/before-reboot.json")
HOOK_PORT = 8025
MOST_EXPOSURE = 1.5

PLANT = """
clock = "payload"
commands = true
[[monitor.source]]
topic = "plant"
strip_prefix = "plant/"
"""
LEARNING = f"""
[http]
[[notify]]
url_file = "notify-url"
[[monitor]]
name = "plant"
false_alarm_every = "30d"
period = "1s"
{PLANT}
[[monitor.source]]
topic = "spBv1.0/#"
format = "sparkplug"
"""
SIMULATED = f"""
[[monitor]]
name = "plant"
bundle = "simulated-v1.msgpack"
{PLANT}
"""

notices = start_hook(HOOK_PORT)


def edged(words: str) -> str:
    return sh(f"edged {words} --config {CONFIG}")


def incidents() -> list[dict[str, Any]]:
    return [json.loads(line) for line in edged("incidents --json").splitlines()]


def version(folder: str) -> str:
    return sh(f"dpkg-deb --field {folder}/*.deb Version")


def installed() -> str:
    return sh("dpkg-query --show --showformat='${Version}' edged")


def kept() -> dict[str, Any]:
    """Return what no restart may change."""
    wait_until_online()
    learning = retained("status")["learning"]["plant"]
    still_open = [one["id"] for one in retained("plant/incidents")["open"]]
    assert learning["refits"] and still_open
    return {
        "config": checksums("/etc/edged"),
        "model": [learning["refits"], learning["streams"]],
        "open": still_open,
        "journal": incidents(),
    }


def assert_nothing_was_compiled() -> None:
    assert "libllvmlite" in process("maps")
    assert not sh("find / -xdev -name '*.nb[ci]'")
    assert not sh("find /var/cache/private/edged -mindepth 1"), "a kernel was looked for there"


def install_without_a_network() -> None:
    assert sh("ls /sys/class/net") == "lo"
    said = sh("apt-get install --yes ./previous/*.deb")
    assert "0 upgraded, 1 newly installed" in said
    assert f"edged init --host 127.0.0.1 --output {CONFIG}" in said
    time.sleep(10)  # two of the unit's restarts
    assert (unit("ActiveState"), unit("NRestarts")) == ("inactive", "0")
    assert unit("UnitFileState") == "enabled"
    assert Path("/usr/share/doc/edged/examples/config.example.toml").is_file()
    assert not sh("command -v calib", check=False)


def configure_and_start_by_the_manual() -> str:
    sensor = "while sleep 1; do echo 21.5; done | mosquitto_pub -t room/temp -l"
    sh(f"systemd-run --unit=sensor sh -c '{sensor}'")
    by_the_manual("Install the package", block=1)
    wait_until_online()
    wait_until("readings", lambda: retained("status")["readings"])
    sh("systemctl stop sensor")
    assert_nothing_was_compiled()
    began, ready = unit("ExecMainStartTimestampMonotonic"), unit("ActiveEnterTimestampMonotonic")
    return f"ready in {(int(ready) - int(began)) / 1e6:.0f} s, emulated"


def run_in_the_sandbox() -> str:
    CONFIG.write_text(LEARNING)
    sh(f"umask 077; echo json://127.0.0.1:{HOOK_PORT}/ >/etc/edged/notify-url")
    drop_in = Path("/etc/systemd/system/edged.service.d/override.conf")
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nLoadCredential=notify-url:/etc/edged/notify-url\n")
    sh("systemctl daemon-reload; systemctl restart edged")
    wait_until_online()
    assert "compiled by numba" in log()
    assert process("cmdline").startswith("/usr/lib/edged/bin/python")
    for wanted in (r"Uid:\t6\d{4}\t", r"Seccomp:\t2", r"NoNewPrivs:\t1", r"CapBnd:\t0+\n"):
        assert re.search(wanted, process("status")), wanted
    exposure = re.findall(r"edged.service: ([\d.]+)", sh("systemd-analyze security edged"))[0]
    assert float(exposure) <= MOST_EXPOSURE
    return f"exposure {exposure}"


def refit() -> None:
    publish(300)
    wait_for_log("refitting")
    publish_until("a model", 5, lambda: "adopted a model" in log())
    wait_until("the status", lambda: retained("status")["learning"]["plant"]["refits"])


def raise_an_incident() -> None:
    publish(30, shift=20)
    wait_until("an incident", lambda: retained("plant/incidents").get("open"))
    [incident] = retained("plant/incidents")["open"]
    assert incident["streams"][0]["name"] == "flow"
    wait_until("a notice", lambda: any("flow is" in notice for notice in notices))
    assert incident["id"] in page("/page.json")
    assert "<html" in page("/")
    assert "edged_" in page("/metrics")


def use_the_commands() -> None:
    edged("send ack")
    wait_until("the journal", lambda: incidents()[0]["commands"])
    edged("export --output /root/history.csv")
    assert Path("/root/history.csv").read_text().count(",flow,") > 100
    assert_nothing_was_compiled()


def reload() -> None:
    pid, before = unit("MainPID"), retained("plant/incidents")["open"]
    CONFIG.write_text(LEARNING + '[[monitor.stream]]\nmatch = "flow"\nunit = "l/min"\n')
    sh("systemctl reload edged")
    wait_for_log("reloaded")
    wait_until("the new unit", lambda: "l/min" in page("/streams.json?monitor=plant"))
    assert unit("MainPID") == pid
    assert [one["id"] for one in retained("plant/incidents")["open"]] == [before[0]["id"]]


def restart_by(action: Callable[[], object]) -> None:
    before, run = kept(), unit("InvocationID")
    action()
    wait_until("a restart", lambda: unit("InvocationID") not in (run, ""))
    assert kept() == before
    assert "going on from the checkpoint" in log()
    assert_nothing_was_compiled()


def let_the_watchdog_restart_a_frozen_daemon() -> None:
    restart_by(lambda: sh(f"kill -STOP {unit('MainPID')}"))
    assert "Watchdog timeout" in sh("journalctl --unit=edged")


def upgrade() -> None:
    restart_by(lambda: by_the_manual("Install the package"))
    assert installed() == version(".")


def go_back_to_the_previous_package() -> None:
    restart_by(lambda: sh("apt-get install --yes --allow-downgrades ./previous/*.deb"))
    assert installed() == version("previous")


def prepare_to_reboot() -> None:
    BEFORE_REBOOT.write_text(json.dumps(kept()))


def come_back_after_the_reboot() -> None:
    before = json.loads(BEFORE_REBOOT.read_text())
    assert kept() == before
    assert "going on from the checkpoint" in log()
    publish_until("the end", 50, lambda: not retained("plant/incidents")["open"])
    assert f"incident cleared id={before['open'][0]}" in re.sub(" +", " ", log())
    wait_until("a notice of the end", lambda: notices)
    assert_nothing_was_compiled()
    assert not sh("journalctl --quiet --priority=err --identifier=edged")
    assert not sh("dpkg --verify edged")


def remove() -> None:
    sh("systemctl stop edged")
    before = checksums(STATE, "/etc/edged")
    assert "journal.sqlite" in before
    sh("apt-get remove --yes edged")
    assert checksums(STATE, "/etc/edged") == before
    assert not Path("/usr/lib/edged").exists()


def purge() -> None:
    sh("apt-get purge --yes edged")
    left = sh("find /etc /usr /var -name '*edged*' -o -path '/etc/edged/*'").split()
    ours = "/etc/edged", "/etc/edged/notify-url", "/etc/systemd/system/edged.service.d"
    assert set(left) == set(ours), left


def upgrade_from_0_1_0() -> None:
    CONFIG.write_text(SIMULATED)
    sh("cp simulated-v1.msgpack /etc/edged/; cp /root/edged.service /etc/systemd/system/")
    sh("systemctl enable --now edged")
    assert wait_until_online() == "0.1.0"
    publish(30)
    publish(40, shift=6)
    wait_until("an alarm", lambda: retained("plant/alarm").get("state") in ("raised", "updated"))
    alarm = retained("plant/alarm")

    assert "hides this package's unit" in by_the_manual("From 0.1.0")
    assert wait_until_online() == version(".")
    assert process("cmdline").startswith("/usr/lib/edged/bin/python")
    assert sh("realpath /etc/systemd/system/*.wants/edged.service").startswith("/usr/lib/")
    assert [one["id"] for one in retained("plant/incidents")["open"]] == [alarm["id"]]
    assert_nothing_was_compiled()


def go_back_to_0_1_0() -> None:
    alarm = retained("plant/alarm")
    CONFIG.write_text(SIMULATED + '[[monitor.stream]]\nmatch = "flow"\nunit = "l/min"\n')
    by_the_manual("Back to 0.1.0")
    assert wait_until_online() == "0.1.0"
    assert process("cmdline").startswith("/opt/edged/bin/python")
    publish_until("the end", 50, lambda: retained("plant/alarm")["state"] == "cleared")
    assert retained("plant/alarm")["id"] == alarm["id"]

    sh("apt-get purge --yes edged")
    assert {"gateway.checkpoint", "gateway.v2.checkpoint", "gateway.journal.sqlite"} <= {
        path.name for path in Path(STATE).iterdir()
    }
    assert CONFIG.exists()
    assert (unit("ActiveState"), unit("UnitFileState")) == ("active", "enabled")


FIRST_BOOT = (
    install_without_a_network,
    configure_and_start_by_the_manual,
    run_in_the_sandbox,
    refit,
    raise_an_incident,
    use_the_commands,
    reload,
    let_the_watchdog_restart_a_frozen_daemon,
    upgrade,
    go_back_to_the_previous_package,
    prepare_to_reboot,
)
SECOND_BOOT = (come_back_after_the_reboot, remove, purge, upgrade_from_0_1_0, go_back_to_0_1_0)


def main() -> str:
    """Return what the machine does next."""
    rebooted = BEFORE_REBOOT.exists()
    for check in SECOND_BOOT if rebooted else FIRST_BOOT:
        name, began = check.__name__.replace("_0_1_0", " 0.1.0").replace("_", " "), time.monotonic()
        try:
            remark = check()
        except Exception:
            print(f"FAILED  {name}", traceback.format_exc(), sep="\n")
            print(sh("journalctl --unit=edged --lines=60", check=False))
            return "poweroff"
        print(f"ok {time.monotonic() - began:4.0f} s  {name}" + (f": {remark}" if remark else ""))
    if rebooted:
        print("All checks have passed.")
    return "poweroff" if rebooted else "reboot"


if __name__ == "__main__":
    subprocess.run(["systemctl", main()], check=True)
