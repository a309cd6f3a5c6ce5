import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edged.service.health.problems import Problem
from edged.service.web.metrics import render
from edged.service.web.status import Health
from tests.support.fleet import ScriptedHub
from tests.support.statuses import Scene, status_of


def scrape(status, now=0.0):
    return render(Health(status, 0.0), now).decode()


def samples(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}


@pytest.fixture(scope="module")
def status():
    plant = Scene().run(30, {"a": 5}, without=["c"])
    return status_of(plant, Scene("idle").command("pause"), dropped={"late": 3})


def test_the_values_are_the_monitors(status):
    found = samples(scrape(status))
    assert found["edged_g", "plant"] == status.monitors[0].g > found["edged_limit", "plant"]
    expected = {
        ("edged_healthy",): 1,
        ("edged_broker_connected",): 1,
        ("edged_received_total",): 1234,
        ("edged_dropped_total", "late"): 3,
        ("edged_alarm", "plant"): 1,
        ("edged_alarm", "idle"): 0,
        ("edged_open_incidents", "plant", "normal"): 1,
        ("edged_open_incidents", "plant", "high"): 0,
        ("edged_open_incidents", "idle", "normal"): 0,
        ("edged_paused", "plant"): 0,
        ("edged_paused", "idle"): 1,
        ("edged_stalled", "plant"): 0,
        ("edged_streams", "plant"): 3,
        ("edged_active_streams", "plant"): 2,
        ("edged_silent_streams", "plant"): 1,
        ("edged_steps_total", "plant"): 30,
        ("edged_alarms_total", "plant"): 1,
    }
    assert {key: found[key] for key in expected} == expected


def test_a_stall_shows(status):
    found = samples(scrape(replace(status, problems=(Problem("stalled", "", monitor="plant"),))))
    assert (found["edged_healthy",], found["edged_problems", "stalled"]) == (0, 1)
    assert (found["edged_stalled", "plant"], found["edged_stalled", "idle"]) == (1, 0)


def test_the_series_do_not_depend_on_the_streams():
    names = [f"sensor{i}" for i in range(200)]
    many = Scene(streams=names).run(20, dict.fromkeys(names, 4), without=names[:50])
    assert samples(scrape(status_of(many))).keys() == samples(scrape(status_of(Scene()))).keys()


def test_every_name_is_ours_and_in_the_manual(status):
    learning = {"watched": 3, "model_age_s": 60.0, "failed_refits": 0}
    monitors = (replace(status.monitors[0], learning=learning),)
    status = replace(status, monitors=monitors, fleet=ScriptedHub("gw2").fleet.rows)
    names = {name for name, *_ in samples(scrape(status))}
    assert all(name.startswith(("edged_", "process_")) for name in names)
    manual = (Path(__file__).parents[3] / "docs/web.md").read_text()
    ours = {name for name in names if "process_" not in name}
    assert set(re.findall(r"`(edged_\w+)`", manual)) == ours


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="they are read from /proc")
def test_the_process_has_the_standard_names_and_ours(status):
    found = samples(scrape(status))
    assert found["process_resident_memory_bytes",] > 1e7
    assert found["process_start_time_seconds",] == found["edged_process_start_time_seconds",]


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_prometheus_finds_no_fault(status):
    command = ["promtool", "check", "metrics"]
    checked = subprocess.run(command, input=scrape(status), text=True, capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, "")
