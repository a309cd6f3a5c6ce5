"""The daemon is killed, or finds its checkpoint or its disk in a bad way."""

import re
import shutil
from pathlib import Path

import pytest

from tests.support.broker import needs_mosquitto, wait_until
from tests.support.daemon import Daemon, after
from tests.support.gateway import (
    ALARM,
    INCIDENT,
    INCIDENTS,
    STAT,
    STATUS,
    Plant,
    assert_told,
    life,
    monitor_table,
    online,
    recorded,
    state_is,
    stepped,
    write_bundle,
    write_config,
)
from tests.support.statuses import fetch_json

pytestmark = needs_mosquitto  # the embedded broker sends retained messages at no set moment

RETAINED = {ALARM: state_is("raised"), INCIDENTS: lambda listing: listing["open"]}


def test_a_stop_and_a_start_lose_no_step_and_keep_the_alarm(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(STAT, lambda stat: stat["step"] == 59)
        assert daemon.stop() == 0
        daemon.start()
        online(listener, 2)
        plant.recover()
        listener.wait_for(ALARM, state_is("cleared"))
    steps = [stat["step"] for stat in listener.payloads(STAT)]
    assert steps == list(range(len(steps)))
    assert_told(listener, [("raised", 0), ("cleared", 0)])


# Each is a moment between the change of an alarm and the end of its bookkeeping.
MOMENTS = {
    "before the checkpoint": "checkpoint._create = dying(checkpoint._create)",
    "in the middle of the file": """
def torn(path):
    file = create(path)
    file.write(b"\\x84\\xa6format\\xb0edged-checkpoint")
    file.flush()
    die()
create = checkpoint._create
checkpoint._create = lambda path: torn(path) if armed() else create(path)
""",
    "before the sync": "os.fsync = dying(os.fsync)",
    "between the renames": """
replace, fatal = pathlib.Path.replace, dying(pathlib.Path.replace)
pathlib.Path.replace = lambda path, to: (fatal if path.suffix == ".new" else replace)(path, to)
""",
    "before the journal": "database.store = dying(database.store)",
    "in the middle of the journal": "database._bound = dying(database._bound)",
    "between an incident and its alarm": """
publish = session.Session.publish
def fatal(self, topic, payload, *rest):
    number = publish(self, topic, payload, *rest)
    if armed() and topic.endswith("/incident"):
        time.sleep(0.3)  # longer than a kernel would hold it back
        die()
    return number
session.Session.publish = fatal
""",
    "before the acknowledgement": """
together = session.Session.together
def fatal(self):
    with together(self):
        yield
    armed() and die()
session.Session.together = contextlib.contextmanager(fatal)
""",
}
DYING = """
import contextlib, os, pathlib, time
from edged.service import checkpoint
from edged.service.journal import database, journal
from edged.service.mqtt import session
seen = []
def die():
    os.kill(os.getpid(), 9)
def armed():
    return STATE in seen
def dying(function):
    return lambda *args: die() if armed() else function(*args)
add = journal.Journal.add
def noting(self, message):
    seen.append(message.payload.get("state"))
    add(self, message)
journal.Journal.add = noting
"""


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_kill_at_any_moment_neither_loses_nor_doubles_an_alarm(
    tmp_path, broker, listener, moment
):
    config, plant = write_config(tmp_path, broker.port), Plant(listener)
    for lives, state in enumerate(("raised", "cleared"), 1):
        script = f"STATE = {state!r}\n{DYING}\n{MOMENTS[moment]}"
        with Daemon(config, command=after(script)) as doomed:
            online(listener, lives)
            plant.run(40, shift=6.0)
            if state == "cleared":
                plant.recover()
            assert doomed.process.wait(60) == -9
    with Daemon(config) as daemon:
        online(listener, 3)
        plant.recover()
        stepped(listener, plant)
        listener.wait_for(ALARM, state_is("cleared"))
        daemon.stop()
        assert "cannot use" not in daemon.log
    assert_told(listener, [("raised", 0), ("cleared", 0)])
    assert listener.payloads(INCIDENT)[-1]["reason"] == "recovered"
    assert [one["reason"] for one in recorded(tmp_path)] == ["recovered"]


def damage_all(folder, port):
    for path in (folder / "state").iterdir():
        path.write_bytes(path.read_bytes()[:-9][:5000])


def lose_all(folder, port):
    shutil.rmtree(folder / "state")


def lose_checkpoints(folder, port):
    for path in (folder / "state").glob("gw.v2.*"):
        path.unlink()


def change_bundle(folder, port):
    write_bundle(folder, seed=2)


def rename_monitor(folder, port):
    write_bundle(folder, "other")
    write_config(folder, port, monitors=monitor_table("other"))


@pytest.mark.parametrize(
    "mishap", [damage_all, lose_all, lose_checkpoints, change_bundle, rename_monitor]
)
def test_an_open_alarm_is_cleared_when_its_state_cannot_be_used(tmp_path, broker, listener, mishap):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        Plant(listener).fault()
        listener.wait_for(ALARM)
        daemon.stop()
        mishap(tmp_path, broker.port)
        daemon.start()
        assert listener.wait_for(ALARM, state_is("cleared"))["reason"] == "replaced"
        assert daemon.stop() == 0
        assert ("cannot use the checkpoint" in daemon.log) == (
            mishap in (damage_all, change_bundle)
        )
    assert_told(listener, [("raised", 0), ("cleared", 0)])


@pytest.mark.parametrize("faults", [1, 2])
def test_a_stale_checkpoint_does_not_reopen_a_cleared_alarm(tmp_path, broker, listener, faults):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(ALARM)
        daemon.kill()
        shutil.copytree(tmp_path / "state", tmp_path / "stale")
        daemon.start()
        online(listener, 2)
        plant.recover()
        if faults == 2:
            plant.fault()
        wait_until(lambda: len(life(listener.payloads(ALARM))) == faults + 1)
        daemon.stop()
        shutil.rmtree(tmp_path / "state")
        (tmp_path / "stale").rename(tmp_path / "state")
        daemon.start()
        online(listener, 3)
        plant.recover()
        stepped(listener, plant)
        daemon.stop()
    whole = [(state, fault) for fault in range(faults) for state in ("raised", "cleared")]
    assert_told(listener, whole)


def test_an_odd_incident_on_the_broker_harms_neither_daemon_nor_page(tmp_path, broker, listener):
    time, stream = "2024-01-01T00:00:00Z", {"name": "a", "w": 1, "change": "up"}
    odd = {"id": "x", "step": 1, "g": 1, "h": 1, "priority": "low", "raised": time, "count": 1}
    listing = {"step": 1, "time": time, "open": [odd | {"streams": [stream]}]}
    listener.publish(INCIDENTS, listing, qos=1, retain=True)
    listener.wait_for(INCIDENTS)
    with Daemon(write_config(tmp_path, broker.port, top="[http]\nport = 0")) as daemon:
        online(listener)
        Plant(listener).fault()
        listener.wait_for(ALARM)
        page = re.search(r"http://127\.0\.0\.1:\d+/", daemon.log)[0]
        past = wait_until(lambda: fetch_json(page + "history.json?days=0&open=1")["incidents"])
        assert daemon.stop() == 0
    assert [one["id"] for one in recorded(tmp_path)] == [past[0]["id"]]


def test_a_broker_that_goes_back_to_an_old_alarm_is_put_right(tmp_path, broker, listener):
    """After a power cut, Mosquitto has the retained messages of up to half an hour before."""

    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.fault()
        old = {topic: listener.wait_for(topic, is_open) for topic, is_open in RETAINED.items()}
        plant.recover()
        plant.fault()
        new = listener.wait_for(ALARM, lambda alarm: alarm["id"] != old[ALARM]["id"])
        daemon.stop()
        for topic, payload in old.items():
            listener.publish(topic, payload, qos=1, retain=True)
        wait_until(lambda: listener.payloads(INCIDENTS)[-1] == old[INCIDENTS])
        daemon.start()
        wait_until(lambda: listener.payloads(ALARM)[-1]["id"] == new["id"])
        wait_until(lambda: listener.payloads(INCIDENTS)[-1]["open"][0]["id"] == new["id"])
    assert life(listener.payloads(INCIDENT)) == [("raised", 0), ("cleared", 0), ("raised", 1)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_a_full_disk_is_a_warning_and_holds_no_alarm_back(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        (tmp_path / "state").mkdir()
        (tmp_path / "state/gw.v2.new").symlink_to("/dev/full")
        online(listener)
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(ALARM)
        daemon.wait_for_log("No space left on device")
        plant.recover()
        daemon.wait_for_log("checkpoints are being written again")


def test_a_hung_disk_holds_up_neither_steps_nor_alarms(tmp_path, broker, listener):
    hung = "import os, time; os.fsync = lambda _: time.sleep(1000)"
    with Daemon(write_config(tmp_path, broker.port), command=after(hung)):
        online(listener)
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(ALARM)
        plant.recover()
        listener.wait_for(ALARM, state_is("cleared"))


def test_a_quiet_run_writes_only_as_often_as_it_is_told(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.run(200)
        stepped(listener, plant)
        assert not (tmp_path / "state").exists()
        daemon.kill()
        listener.wait_for(STATUS, state_is("offline"))
        write_config(tmp_path, broker.port, top='checkpoint_every = "1s"')
        daemon.start()
        wait_until((tmp_path / "state/gw.v2.checkpoint").exists)
