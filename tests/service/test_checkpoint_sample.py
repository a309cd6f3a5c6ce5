"""The checkpoints of each version must stay readable.

A released sample is never written again: a new layout needs a new version, and its own sample.
"""

import shutil

import numpy as np
import pytest

from edged import Monitor, load_bundle
from edged.files import seal, unseal
from edged.learn.store import Store
from edged.parts import Part
from edged.service.checkpoint import FORMAT, VERSION, peek
from tests.model.test_fitted_monitor import readings
from tests.support.daemon import Daemon
from tests.support.faults import healthy, lives
from tests.support.gateway import (
    ALARM,
    INCIDENT,
    INCIDENTS,
    Plant,
    life,
    online,
    recorded,
    state_is,
    stepped,
    write_config,
)
from tests.support.learning import ROOMS, LearningScript, rooms
from tests.test_release_0_1 import FIXTURES, PINS, pinned

FIRST, TODAYS = FIXTURES / "checkpoint-1", FIXTURES / f"checkpoint-{VERSION}"
FIRST_ID = "f24558073c1ef8ed"
BUNDLES = {"ranks": PINS / "nonparametric.msgpack", "fitted": FIXTURES / "fitted-v1.msgpack"}


@pytest.mark.parametrize("delivered", [False, True])
def test_an_open_alarm_of_version_1_is_one_incident_with_its_id(
    tmp_path, broker, listener, delivered
):
    shutil.copytree(FIRST, tmp_path, dirs_exist_ok=True)
    old = tmp_path / "state/gw.checkpoint"
    if delivered:
        content = unseal("checkpoint", 1, old.read_bytes())
        listener.publish(ALARM, content["outbox"][0][1], qos=1, retain=True)
        old.write_bytes(seal("checkpoint", 1, content | {"outbox": []}))
    before = old.read_bytes()
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        assert "going on from the checkpoint" in daemon.log
        online(listener)
        assert listener.wait_for(INCIDENT)["state"] == ("updated" if delivered else "raised")
        plant = Plant(listener)
        plant.time += 60
        plant.recover()
        assert listener.wait_for(ALARM, state_is("cleared"))["reason"] == "recovered"
        daemon.stop()
        daemon.start()  # which must not go back to the old file
        online(listener, 2)
        plant.run(30)
        stepped(listener, plant)
        daemon.stop()
    assert life(listener.payloads(ALARM)) == [("raised", 0), ("cleared", 0)]
    assert life(listener.payloads(INCIDENT)) == [("raised", 0), ("cleared", 0)][delivered:]
    assert {one["id"] for one in listener.payloads(INCIDENT)} == {FIRST_ID}
    assert [one["id"] for one in recorded(tmp_path)] == [FIRST_ID]
    assert old.read_bytes() == before, "release 0.1.0 can still go on from it"


def test_an_alarm_that_version_1_raised_after_a_step_back_replaces_the_journals(
    tmp_path, broker, listener
):
    shutil.copy(FIRST / "plant.msgpack", tmp_path)
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.run(4, shift=9.0)  # it is over before the sample's alarm begins
        plant.run(18)
        listener.wait_for(ALARM, state_is("cleared"))
        daemon.stop()
        content = unseal("checkpoint", 1, (FIRST / "state/gw.checkpoint").read_bytes())
        listener.publish(ALARM, content["outbox"][0][1], qos=1, retain=True)
        (tmp_path / "state/gw.checkpoint").write_bytes(
            seal("checkpoint", 1, content | {"outbox": []})
        )
        daemon.start()
        online(listener, 2)
        listener.wait_for(INCIDENT, lambda said: said["id"] == FIRST_ID)
        daemon.stop()
    last = listener.payloads(ALARM)[-1]
    assert (last["id"], last["state"]) == (FIRST_ID, "raised")


def test_what_version_1_had_accepted_stays_accepted_and_watched():
    monitor = Monitor(load_bundle(PINS / "adaptive.msgpack"))
    monitor.restore(pinned("states")["accepted"]["adaptive"])
    values = 50 + 3 * healthy(300, 8, seed=1)
    values[250:, 2] += 15
    assert [(one.first, one.raised > 650) for one in lives(monitor, values)] == [(2, True)]


@pytest.mark.parametrize(("fault", "name"), [("step", "weekly"), ("stuck", "link1")])
def test_a_fitted_monitor_of_version_1_too_and_it_gets_its_stuck_check_back(fault, name):
    monitor, (times, values) = (
        Monitor(load_bundle(BUNDLES["fitted"])),
        readings(fault, name, end=900)[1],
    )
    monitor.restore(pinned("states")["accepted"][fault])
    values[:, 0] = readings(fault, name)[1][1][:, 0]
    values[1300:, 1] = values[1299, 1]
    [found] = lives(monitor, values[600:], times[600:])
    assert (found.raised > 1300, found.first, found.last.causes[0].change) == (True, 1, "stuck")


def test_todays_sample_goes_on_with_its_incident_and_its_shelf(tmp_path, broker, listener):
    shutil.copytree(TODAYS / "state", tmp_path / "state")
    shutil.copy(FIRST / "plant.msgpack", tmp_path)
    shutil.copy(FIXTURES / "journal-v1.sqlite", tmp_path / "state/gw.journal.sqlite")
    with Daemon(write_config(tmp_path, broker.port)):
        assert listener.wait_for(INCIDENTS)["shelved"][0]["name"] == "temp"
        online(listener)
        plant = Plant(listener)
        plant.time += 250
        plant.recover()
        end = listener.wait_for(INCIDENT, state_is("cleared"))
    assert (end["reason"], end["acknowledged"]["by"]) == ("recovered", "day shift")


def layout(value):
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    return value.dtype.str if isinstance(value, np.ndarray) else None


@pytest.mark.parametrize("model", ["standard", *BUNDLES])
def test_the_layout_is_that_of_todays_samples(model):
    """If this fails, the checkpoint needs a new version and a migration."""
    saved = FORMAT.read(TODAYS / "state/gw.v2.checkpoint")["monitors"]["plant"]["reporter"][
        "engine"
    ]
    if model != "standard":
        saved = unseal("state", VERSION, (TODAYS / f"{model}.state").read_bytes())
    monitor = Monitor(load_bundle(BUNDLES.get(model, FIRST / "plant.msgpack")))
    monitor.restore(saved)
    assert monitor.alarm
    assert layout(monitor.snapshot()) == layout(saved)
    assert layout(monitor.snapshot()["incidents"]["open"][0]) == layout(
        saved["incidents"]["open"][0]
    )


def learning_script():
    """A monitor with a model, a refit under way, an open incident and a sealed segment."""
    table = rooms(576)
    table[570:, 1] += 20
    return LearningScript().run(ROOMS, table)


def test_the_sample_of_a_learning_monitor_goes_on_with_its_store_and_its_refit():
    """If the layouts differ, the checkpoint needs a new version and a migration."""
    saved, script = peek(TODAYS / "learning", "gw")["plant"], learning_script()
    assert layout(script.watch.snapshot()) == layout(saved)
    stored = Store.restored(saved["reporter"]["learning"]["store"]).read(3)
    np.testing.assert_array_equal(stored.values[:570], rooms(570))
    script.watch.restore(saved)
    script.poll()
    assert script.watch.open
    assert script.run(ROOMS, rooms(3, seed=2)).watch.progress()["refits"] == 3


def test_a_part_of_version_1_stays_readable():
    assert Part(FIXTURES / "part-v1.msgpack").read().tolist() == [[0, 1.7e9, 21.5]]
