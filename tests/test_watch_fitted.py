"""What the other tests of Watch show for simulated bundles, for a fitted one."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edged.bundle import load_bundle
from tests.support.plant_files import calib, payloads, write_history
from tests.support.timelines import NOW, WatchScript

NAMES = tuple(f"s{number}" for number in range(10))
ARL0, ROWS, STEPS = 200, 4000, 4000


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A bundle's path, and the readings that follow its history: slow, and moving together."""
    folder, random = tmp_path_factory.mktemp("plant"), np.random.default_rng(0)
    table = random.normal(size=(ROWS + STEPS, len(NAMES))) + random.normal(size=(ROWS + STEPS, 1))
    for row in range(1, len(table)):
        table[row] += 0.7 * table[row - 1]
    history = write_history(folder / "history.csv", NAMES, table[:ROWS], 1.0)
    options = "--arl0", ARL0, "--timezone", "Asia/Tokyo", "--output", folder / "plant.msgpack"
    assert calib("fit", history, *options) == 0
    table[-50:, 3] += 8
    return folder / "plant.msgpack", table[ROWS:]


def with_losses(table, share, dead):
    table = np.where(np.random.default_rng(1).random(table.shape) < share, np.nan, table)
    table[200:, len(NAMES) - dead :] = np.nan
    return table


@pytest.mark.parametrize(("share", "dead"), [(0.3, 0), (0, 5)])
def test_false_alarms_stay_within_twice_the_budget(plant, share, dead):
    script = WatchScript(load_bundle(plant[0]), "arrival")
    alarms = script.run(NAMES, with_losses(plant[1], share, dead)).on("alarm")
    false = [one for one in alarms if one["state"] == "raised" and one["step"] < STEPS - 50]
    assert len(false) <= 2 * STEPS / ARL0
    assert alarms[-1]["state"] != "cleared"
    assert alarms[-1]["streams"][0]["name"] == "s3"


def test_a_restarted_run_says_what_a_replay_prints(plant, tmp_path, capsys):
    table = with_losses(plant[1], 0.1, 0)[-400:]
    data = write_history(tmp_path / "data.csv", NAMES, table, times=NOW + np.arange(400.0))
    assert calib("replay", data, "--bundle", plant[0]) == 0
    printed = capsys.readouterr().out
    script = WatchScript(load_bundle(plant[0]), "payload", zone=ZoneInfo("Asia/Tokyo"))
    for part in np.array_split(table, 16):
        script.run(NAMES, part).restart()
    script.wait(4)
    assert script.on("stat") == payloads(printed, "stat")
    assert script.on("alarm") == payloads(printed, "alarm") != []


def test_a_replay_reads_local_times_in_the_bundles_zone(plant, tmp_path, capsys):
    data = write_history(tmp_path / "data.csv", NAMES, plant[1][:20], times=NOW + np.arange(20.0))
    data.write_text(data.read_text().replace("Z,", ","))
    assert calib("replay", data, "--bundle", plant[0]) == 0
    assert payloads(capsys.readouterr().out, "stat")[0]["time"] == "2027-01-14T23:00:00Z"
