import json
import re

import numpy as np
import pytest

from edged.bundle import save_bundle
from edged.units import format_time
from tests.support.bundles import quick_bundle
from tests.support.plant_files import START, calib, payloads, write_history
from tests.support.schemas import check

NAMES = ("a", "b", "c")


@pytest.fixture
def replay(tmp_path, capsys):
    def run(*more, streams=NAMES, columns=NAMES):
        table = np.random.default_rng(0).normal(size=(600, len(columns)))
        table[100:150, 1] += 5
        table[400:420, 0] -= 5
        data = write_history(tmp_path / "data.csv", columns, table)
        save_bundle(quick_bundle(streams, period_s=60.0), tmp_path / "plant.msgpack")
        status = calib("replay", data, "--bundle", tmp_path / "plant.msgpack", *more)
        return status, *capsys.readouterr()

    return run


def test_it_prints_the_daemons_messages_and_a_summary(replay):
    status, printed, summary = replay()
    assert status == 0
    lines = [json.loads(line) for line in printed.splitlines()]
    assert {line["topic"] for line in lines} == {
        f"edged/replay/plant/{k}" for k in ("stat", "alarm", "incident", "incidents")
    }
    for line in lines:
        check(**line)
    stats = payloads(printed, "stat")
    assert [stat["time"] for stat in stats] == [format_time(START + 60 * n) for n in range(600)]
    assert [alarm["state"] for alarm in payloads(printed, "alarm")] == ["raised", "cleared"] * 2
    assert "2 incidents" in summary
    assert re.search(r"then recovered: b is \d\.\d, expected about 0, since", summary)


def test_columns_are_matched_by_name_and_the_others_are_pointed_out(replay):
    _, printed, summary = replay(columns=("c", "a", "x"))
    assert payloads(printed, "alarm")[0]["streams"][0]["name"] == "a"
    assert payloads(printed, "silent")[0]["streams"] == ["b"]
    assert "Missing from the data, so not watched: b." in summary
    assert "Not in the bundle, so not watched: x." in summary


@pytest.mark.parametrize(("slots", "active"), [(2, 2), (50, 3)])
def test_a_bundle_without_names_takes_the_first_columns(replay, slots, active):
    _, printed, _ = replay(streams=slots)
    assert {stat["active"] for stat in payloads(printed, "stat")} == {active}
    assert payloads(printed, "alarm")[0]["streams"][0]["name"] == "b"
    assert not payloads(printed, "silent")


def test_data_of_another_plant_is_refused(replay):
    status, printed, said = replay(columns=("x", "y"))
    assert (status, printed) == (2, "")
    assert "The data has x, y; the bundle has a, b, c" in said


@pytest.fixture
def events(tmp_path):
    spans = [(100, 149), (250, 259), (9000, 9010)]
    lines = [",".join(format_time(START + 60 * row) for row in span) for span in spans]
    (tmp_path / "events.csv").write_text("\n".join(["start,end", *lines, ""]))
    return tmp_path / "events.csv"


def test_events_give_catches_delays_and_false_alarms(replay, events):
    _, printed, summary = replay("--events", events)
    delay = payloads(printed, "alarm")[0]["step"] - 100
    assert f"Caught 1 of 2 events; the typical delay is {delay} minutes." in summary
    assert "outside the data: 1 event" in summary
    # Each event, and the 30 steps after it, is not healthy time: 600 - 80 - 40 minutes.
    assert "1 false alarm in 8 hours of healthy time" in summary


def test_a_report_holds_the_summary_and_a_bad_path_is_refused_first(replay, events, tmp_path):
    assert replay("--events", events, "--report", tmp_path / "r.html")[0] == 0
    assert "Caught 1 of 2 events" in (tmp_path / "r.html").read_text()
    assert replay("--report", tmp_path / "none" / "r.html")[:2] == (2, "")


@pytest.mark.parametrize("name", ["data.csv", "plant.msgpack", "events.csv"])
def test_a_report_replaces_no_input(replay, events, tmp_path, name):
    assert replay("--events", events, "--report", tmp_path / name)[:2] == (2, "")
    assert b"<html" not in (tmp_path / name).read_bytes()


def test_a_configuration_gives_its_monitors_bundle_settings_and_names(replay, tmp_path, capsys):
    replay()
    (tmp_path / "c.toml").write_text(
        'name = "gw1"\n[[monitor]]\nname = "hall"\nbundle = "plant.msgpack"\n'
        'timezone = "Asia/Tokyo"\n[[monitor.source]]\ntopic = "#"\n'
        '[[monitor.stream]]\nmatch = "b"\nunit = "bar"\n'
        '[[monitor.stream]]\nmatch = "a"\nmin_change = 20\n'
    )
    assert calib("replay", tmp_path / "data.csv", "--config", tmp_path / "c.toml") == 0
    raised, _ = payloads(capsys.readouterr().out, "incident")
    assert re.fullmatch(
        r"gw1 hall: b is \S+ bar, expected about 0, since 7 Apr 14:40", raised["text"]
    )
    assert calib("replay", tmp_path / "data.csv") == 2


def test_fit_its_report_and_a_replay_of_the_same_file_agree(tmp_path, capsys):
    random = np.random.default_rng(0)
    spells = np.exp(random.normal(size=(80, 3))).repeat(50, axis=0)
    table = spells * random.normal(size=spells.shape) + np.linspace(0, 40, len(spells))[:, None]
    table[2000:2100, 1] += 80
    data, bundle = write_history(tmp_path / "data.csv", NAMES, table), tmp_path / "plant.msgpack"
    assert (
        calib("fit", data, "--arl0=400", "--output", bundle, "--report", tmp_path / "r.html") == 0
    )
    count = int(re.search(r"a replay of it raises (\d+) incidents", capsys.readouterr().err)[1])
    assert calib("replay", data, "--bundle", bundle) == 0
    raised = [
        one for one in payloads(capsys.readouterr().out, "incident") if one["state"] == "raised"
    ]
    assert len(raised) == count > 3
    assert raised[0]["step"] > 20, "the history's start is no fault, though its end is far from it"
    assert f"Incidents</dt><dd>{count}<" in (tmp_path / "r.html").read_text()
