"""A daemon that learns, with a real broker and real refit processes."""

import csv
import json
import os
import signal
from itertools import cycle

import numpy as np
import psutil
import pytest

from calib.cli import main as calib
from edged.cli import main as edged
from edged.units import format_time
from tests.support.broker import wait_until
from tests.support.daemon import Daemon, after
from tests.support.gateway import INCIDENT, STAT, STATUS, online, write_config
from tests.support.learning import PERIOD_S, ROOMS, rooms
from tests.support.schemas import check
from tests.test_release_0_1 import FIXTURES

START = 1_767_571_200
BUDGET = 'false_alarm_every = "365d"\ntimezone = "UTC"'


def configure(folder, port, keys=BUDGET):
    (folder / "plant.msgpack").touch()
    table = f'[[monitor]]\nname = "plant"\nclock = "payload"\n{keys}\n'
    source = '[[monitor.source]]\ntopic = "plant"\nstrip_prefix = "plant/"\n'
    return write_config(folder, port, monitors=table + source)


def held_up(folder):
    """Return an environment in which a refit's process stands still while `hold` exists."""
    (folder / "hold").touch()
    (folder / "sitecustomize.py").write_text(
        "import os, sys, time\n"
        f"while 'worker' in sys.orig_argv[-1] and os.path.exists({str(folder / 'hold')!r}):\n"
        "    time.sleep(0.01)\n"
    )
    return {"PYTHONPATH": os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(folder)]))}


def feed(listener, table, start, end, names=ROOMS):
    for step in range(start, end):
        values = {name: v for name, v in zip(names, table[step].tolist(), strict=True) if v == v}
        listener.publish("plant", {"time": START + step * PERIOD_S, **values}, int(step == end - 1))


def reach(listener, step):
    listener.wait_for(STAT, lambda stat: stat["step"] >= step)


def refit_process(daemon):
    return wait_until(psutil.Process(daemon.process.pid).children)[0]


def test_with_a_kill_in_a_refit_and_a_reload_it_says_what_its_export_replays(
    tmp_path, broker, listener, capsys
):
    table, config = rooms(420), configure(tmp_path, broker.port)
    table[:100, 0], table[300:320, 1] = np.nan, 40
    with Daemon(config, held_up(tmp_path)) as daemon:
        online(listener)
        assert listener.wait_for(STATUS)["learning"]["plant"]["text"].startswith("Listening")
        feed(listener, table, 0, 258)
        reach(listener, 255)
        daemon.stop()  # with the first refit under way
        daemon.start()
        assert "period='15 minutes'" in daemon.log
        orphan = refit_process(daemon)
        daemon.kill()
        (tmp_path / "hold").unlink()
        wait_until(lambda: not orphan.is_running() or orphan.status() == "zombie")
        daemon.start()
        daemon.wait_for_log("connected")
        feed(listener, table, 258, 350)
        reach(listener, 345)
        configure(tmp_path, broker.port, BUDGET + '\nsilent_after = "3h"')
        assert daemon.reload()
        feed(listener, table, 350, 420)
        reach(listener, 415)
        daemon.wait_for_log("adopted a model", 2)
        assert "late" not in daemon.log
        assert edged(["export", "--config", str(config), "--output", f"{tmp_path}/early.csv"]) == 0
        daemon.stop()

    assert edged(["export", "--config", str(config), "--output", f"{tmp_path}/store.csv"]) == 0
    with (tmp_path / "store.csv").open() as file:
        last = [row for row in csv.DictReader(file) if row["stream"] == "room0"]
    assert [float(row["value"]) for row in last] == table[100 : 100 + len(last), 0].tolist()
    assert last[315]["time"] == format_time(START + 415 * PERIOD_S)
    capsys.readouterr()
    assert calib(["replay", f"{tmp_path}/store.csv", "--config", str(config)]) == 0
    replayed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    for topic in (STAT, INCIDENT):
        expected = [one["payload"] for one in replayed if one["topic"].endswith(topic[8:])]
        assert listener.payloads(topic) == expected != []


def test_a_killed_refit_leaves_it_watching_and_a_reload_renames(tmp_path, broker, listener):
    table, keys = rooms(420), f'{BUDGET}\nperiod = "15min"'
    table[402:, 1] += 20
    with Daemon(configure(tmp_path, broker.port, keys), held_up(tmp_path)) as daemon:
        online(listener)
        feed(listener, table, 0, 270)
        process = refit_process(daemon)
        process.send_signal(signal.SIGKILL)
        (tmp_path / "hold").unlink()
        daemon.wait_for_log("a refit failed; the old model stays")
        feed(listener, table, 270, 400)
        reach(listener, 395)
        configure(tmp_path, broker.port, f'{keys}\n[monitor.rename]\ncellar = "room1"')
        assert daemon.reload()
        status = listener.wait_for(
            STATUS, lambda one: one["state"] == "online" and one["learning"]["plant"]["refits"]
        )
        feed(listener, table, 400, 420, ("room0", "cellar", "room2"))
        assert listener.wait_for(INCIDENT)["streams"][0]["name"] == "cellar"
    check(STATUS, status)
    assert status["learning"]["plant"]["failed_refits"] == 1


def test_with_no_state_dir_it_learns_in_memory_on_the_arrival_clock(tmp_path, broker, listener):
    config = configure(tmp_path, broker.port, f'{BUDGET}\nperiod = "5ms"')
    text = config.read_text().replace('state_dir = "state"', "").replace("payload", "arrival")
    config.write_text(text)
    table, hasty = rooms(1000), "from edged.refit import schedule\nschedule._TO_START_S = 0"
    with Daemon(config, command=after(hasty)) as daemon:
        assert "a restart forgets it" in daemon.log
        online(listener)
        steps = cycle(range(1000))

        def adopted():
            feed(listener, table, step := next(steps), step + 1)
            return "adopted a model late" in daemon.log

        wait_until(adopted)


def test_check_needs_no_bundle(tmp_path, broker, capsys):
    config = configure(tmp_path, broker.port)
    assert edged(["check", "--config", str(config), "--duration", "10ms"]) == 0
    assert "learns without a bundle" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "command", "words"),
    [
        (BUDGET, "export", "has no store of plant yet"),
        ('bundle = "old"', "export", "no monitor learns"),
        ('bundle = "old"\nlearn = true', "check", "fit again"),
        (f'bundle = "old"\n{BUDGET}', "check", "fit again"),
        ('bundle = "old"\nperiod = "7s"', "check", "the bundle's period is"),
        (f"{BUDGET}\nlearn = false", "check", "has to learn"),
        ('false_alarm_every = "1h"\nperiod = "1h"', "check", "under 10 steps"),
        (f'{BUDGET}\nrename = {{a = "x", b = "x"}}', "check", "each old name one new one"),
    ],
)
def test_a_mistake_is_explained(tmp_path, broker, capsys, keys, command, words):
    (tmp_path / "old").symlink_to(FIXTURES / "fitted-v1.msgpack")
    more = ["--output", f"{tmp_path}/store.csv"] if command == "export" else []
    assert edged([command, "--config", str(configure(tmp_path, broker.port, keys)), *more]) == 2
    assert words in capsys.readouterr().err
