"""Runs the recipes in docs/integrations.md."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.broker import Broker, Listener, needs_mosquitto, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import (
    ALARM,
    INCIDENT,
    Plant,
    monitor_table,
    online,
    state_is,
    write_config,
)
from tests.support.manual import sections

PAGE = sections("integrations.md")
EARLIER = {"id": "0", "state": "raised", "text": "earlier"}  # shows that the script listens


@contextmanager
def script(text, output, *arguments):
    with output.open("w") as file:
        process = subprocess.Popen([sys.executable, "-c", text, *arguments], stdout=file)
    try:
        yield lambda: output.read_text().splitlines()
    finally:
        process.kill()
        process.wait()


def test_the_python_subscriber(tmp_path, broker, listener):
    text = PAGE["A Python subscriber"]["python"]
    with (
        script(text, tmp_path / "printed", "127.0.0.1", str(broker.port)) as printed,
        Daemon(write_config(tmp_path, broker.port)),
    ):
        online(listener)
        plant = Plant(listener)
        wait_until(lambda: listener.publish(INCIDENT, EARLIER, qos=1) or printed())
        plant.fault()
        raised = listener.wait_for(INCIDENT, lambda said: said["id"] != EARLIER["id"])
        listener.publish(INCIDENT, raised, qos=1)
        worse = raised | {"state": "updated", "worse": True, "text": "further off"}
        listener.publish(INCIDENT, worse, qos=1)
        plant.recover()
        cleared = listener.wait_for(INCIDENT, state_is("cleared"))
        wait_until(lambda: printed()[-1] == f"ENDED {cleared['text']}")
        assert printed()[:-1] == ["ALARM earlier", f"ALARM {raised['text']}", "WORSE further off"]


def scrape(url):
    """Return our samples as Prometheus would label them."""
    with build_opener(ProxyHandler({})).open(f"{url.rstrip('/')}/metrics", timeout=60) as response:
        samples = re.findall(r"^(edged_\w+)(?:\{(.*)\})? (\S+)$", response.read().decode(), re.M)
    return {
        f'{name}{{job="edged",instance="gw",{labels}}}': float(value)
        for name, labels, value in samples
    }


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_the_alert_rules_on_real_metrics(tmp_path, broker, listener):
    def once(**wanted):
        def matching():
            found = scrape(url)
            values = {series.partition("{")[0]: value for series, value in found.items()}
            return found if all(values.get(f"edged_{k}") == v for k, v in wanted.items()) else None

        return wait_until(matching, what=lambda: scrape(url))

    with Daemon(write_config(tmp_path, broker.port, top="[http]\nport = 0")) as daemon:
        online(listener)
        url = re.search(r"http://127\.0\.0\.1:\d+", daemon.log)[0]
        plant = Plant(listener)
        calm = once(healthy=1, alarm=0)
        plant.fault()
        fault = once(alarm=1)
        plant.recover()
        over = once(alarm=0, alarms_total=1)
        fewer = Plant(listener, streams=("flow", "level", "speed"))
        fewer.time = plant.time
        fewer.run(40)
        silent = once(silent_streams=1)
        broker.stop()
        cut_off = once(healthy=0)

    def case(scrapes, up=1, **firing):
        """Scrape once a minute, and look at the alerts after the last scrape."""
        series = [
            {"series": name, "values": " ".join(f"{one.get(name, 0):f}" for one in scrapes)}
            for name in scrapes[-1]
        ]
        series.append({"series": 'up{job="edged",instance="gw"}', "values": f"{up}x20"})
        checks = [
            {
                "eval_time": f"{len(scrapes) - 1}m",
                "alertname": name,
                "exp_alerts": firing.get(name, []),
            }
            for name in ("UrgentIncident", "SensorChange", "SensorsSilent", "NotWatching")
        ]
        return {"interval": "1m", "input_series": series, "alert_rule_test": checks}

    def alert(summary, **labels):
        labels |= {"job": "edged", "instance": "gw"}
        return [{"exp_labels": labels, "exp_annotations": {"summary": summary}}]

    change = alert("Sensors of plant have changed", monitor="plant")
    away = alert("edged on gw is down, stalled or without its broker")
    high = 'edged_open_incidents{job="edged",instance="gw",monitor="plant",priority="high"}'
    urgent = alert("plant has a high-priority incident", monitor="plant", priority="high")
    cases = [
        case([calm | {high: calm[high] + 1}], UrgentIncident=urgent),
        case([calm] * 12),
        case([calm] + [fault] * 12, SensorChange=change),
        case([calm, calm, over], SensorChange=change),
        case([calm] + [over] * 12),
        case([silent] * 12, SensorsSilent=alert("plant has silent streams: 1", monitor="plant")),
        case([cut_off] * 7, NotWatching=away),
        case([{}] * 7, up=0, NotWatching=away),
    ]
    (tmp_path / "rules.yml").write_text(PAGE["Prometheus alert rules"]["yaml"])
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": ["rules.yml"], "tests": cases}))
    command = ["promtool", "test", "rules", "cases.yml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_mosquitto
def test_the_access_list(tmp_path):
    # Without a password file Mosquitto takes the user's name on trust.
    more = "user watcher\ntopic read #\n"
    (tmp_path / "acl").write_text(PAGE["A Mosquitto access list"]["text"] + more)
    integrations = PAGE["Home Assistant"]["toml"] + PAGE["thin-edge.io"]["toml"]
    with (
        Broker(f"acl_file {tmp_path}/acl") as broker,
        Listener(broker.port, "#", login=("watcher", "x")) as watcher,
        Listener(broker.port, login=("sensors", "x")) as sensors,
        Listener(broker.port, "edged/#", login=("operator", "x")) as operator,
        Daemon(
            write_config(
                tmp_path,
                broker.port,
                top=integrations,
                mqtt='username = "edged"',
                monitors=monitor_table(more="commands = true"),
            )
        ),
    ):
        online(operator)
        Plant(sensors).fault()
        operator.wait_for(ALARM, state_is("raised"))
        watcher.wait_for("homeassistant/sensor/edged_gw/plant_score/config")
        watcher.wait_for("te/device/main///a/edged_gw_plant_alarm")

        sensors.publish("edged/gw/plant/cmd", {"command": "reset"}, qos=1)
        operator.publish(ALARM, {"state": "made up"}, qos=1)
        operator.publish("edged/gw/plant/cmd", {"command": "pause"}, qos=1)
        assert watcher.wait_for(ALARM, state_is("cleared"))["reason"] == "pause"
        assert {"state": "made up"} not in watcher.payloads(ALARM)
