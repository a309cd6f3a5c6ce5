"""A bundle from `calib fit`, replayed as it is and as the start of learning."""

import json

import numpy as np
import pytest

from calib.cli import main as calib
from edged import load_bundle
from edged.ingest.limits import Limits
from edged.messages import encode
from edged.service.census import Census
from edged.service.config import MonitorConfig
from tests.support.learning import PERIOD_S, ROOMS, rooms

START, FITTED = 1_767_571_200, 1000


def write(path, first, table, every_s=PERIOD_S):
    times = START + PERIOD_S * first + every_s * np.arange(len(table))
    header = ",".join(["time", *(f"room{n}" for n in range(table.shape[1]))])
    np.savetxt(path, np.column_stack([times, table]), "%.3f", ",", header=header, comments="")
    return str(path)


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    history, output = write(folder / "old.csv", 0, rooms(FITTED)), str(folder / "plant.msgpack")
    assert calib(["fit", history, "--false-alarm-every", "365d", "--output", output]) == 0
    return output


@pytest.fixture
def replay(bundle, tmp_path, capsys):
    def run(table, *options, every_s=PERIOD_S):
        capsys.readouterr()
        data = write(tmp_path / "new.csv", FITTED, table, every_s)
        assert calib(["replay", data, "--bundle", bundle, *options]) == 0
        out, summary = capsys.readouterr()
        return [json.loads(line)["payload"] for line in out.splitlines()], summary

    return run


def test_its_model_stays_until_the_store_is_about_as_long_as_its_history(replay):
    assert "after 0 refits: Watching 3 streams" in replay(rooms(870, seed=2), "--learn")[1]
    assert "after 1 refit: Watching 3 streams" in replay(rooms(1310, seed=2), "--learn")[1]


def test_a_stream_that_it_lacks_is_watched_only_with_learn(replay):
    table = rooms(400, 4, seed=2)
    table[390:, 3] += 20
    for options, named in (([], []), (["--learn"], ["room3"])):
        raised = [one for one in replay(table, *options)[0] if one.get("state") == "raised"]
        assert [one["streams"][0]["name"] for one in raised[:1]] == named


def test_another_budget_needs_no_new_fit(replay):
    table, budgets = rooms(600, seed=2), ([], ["--arl0", "100"])
    usual, lax = (sum(one.get("g", 0) for one in replay(table, *more)[0]) for more in budgets)
    assert lax > 2 * usual


@pytest.mark.parametrize(("rougher", "warns"), [(1, False), (3, True)])
def test_replay_and_check_notice_that_its_history_held_means(bundle, replay, rougher, warns):
    table = rougher * rooms(300, seed=2)
    assert ("holds means" in replay(table, every_s=100)[1]) == warns
    keys = {"name": "plant", "bundle": bundle, "source": [{"topic": "#"}]}
    census = Census(MonitorConfig(**keys), load_bundle(bundle), Limits())
    for count, row in enumerate(table[:60].tolist()):
        census.take([(n, encode(v), False) for n, v in zip(ROOMS, row, strict=True)], count, count)
    assert any("holds means" in line for line in census.report(60)) == warns
