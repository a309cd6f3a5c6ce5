"""`calib fit`, as a user runs it."""

import re

import numpy as np
import pytest

from edged import load_bundle
from edged.units import format_time
from tests.support.faults import healthy
from tests.support.plant_files import START, calib, write_history

NAMES = ("flow", "level", "<b>pressure</b>")


@pytest.fixture
def fit(tmp_path, capsys):
    def run(table, *options, status=0):
        history = write_history(tmp_path / "history.csv", NAMES, table)
        budget = () if "--false-alarm-every" in options else ("--arl0", 200)
        assert calib("fit", history, *budget, *options, "--output", tmp_path / "bundle") == status
        printed = capsys.readouterr()
        assert printed.out == ""
        return printed.err

    return run


def test_the_summary_says_what_was_read_left_out_promised_and_caught(fit, tmp_path):
    table = healthy(3000, 3)
    table[10:, 1] = np.nan
    summary = fit(table, "--report", tmp_path / "report.html")
    assert "fewer than 30 readings to learn from: level." in summary
    assert "Watching 2 streams" in summary
    assert "That allows about 15 in this history, and a replay of it raises" in summary
    assert "The smallest lasting shift" in summary
    assert summary.startswith("Can this be trusted? Only in part.")
    bundle = load_bundle(tmp_path / "bundle")
    assert (bundle.streams, bundle.period_s, bundle.arl0) == (NAMES[::2], 60, 200)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;pressure" in page
    assert "<b>pressure" not in page


def test_a_stream_that_came_too_late_to_be_watched_is_named(fit):
    table = healthy(2100, 3)
    table[:-100, 1] = np.nan
    summary = fit(table)
    assert "Not watched, as they are in too little of the history: level." in summary
    assert "Watching 2 streams" in summary and "Expect" not in summary


def test_a_short_history_is_told_how_much_to_add(fit):
    summary = fit(healthy(1440, 3), "--false-alarm-every", "7d")
    assert "too short to back this budget" in summary
    assert "It has 1 day of readings; add 20 days" in summary
    assert summary.startswith("Can this be trusted? Not yet")
    assert "Expect" not in summary


def test_the_budget_that_a_short_history_is_offered_is_then_promised(fit, tmp_path, capsys):
    table = healthy(2100, 3)
    offered = re.search(r"  --false-alarm-every (\w+)", fit(table, "--false-alarm-every", "7d"))[1]
    summary = fit(table, "--false-alarm-every", offered)
    assert summary.startswith("Can this be trusted? Yes")
    assert "Expect about one false alarm every 11 hours" in summary
    assert "Warning" not in summary
    assert calib("inspect", tmp_path / "bundle") == 0
    assert capsys.readouterr().out.startswith(summary.partition("Wrote")[0])


def test_a_stream_in_which_only_a_change_beyond_its_range_is_caught_is_named(fit):
    table = healthy(400, 3)
    table[:, 1] = np.random.default_rng(0).uniform(40, 41, 40).repeat(10)
    summary = fit(table, "--false-alarm-every", "365d")
    assert "is outside the whole range" in summary
    assert re.search(r"level, which ranges from 40\.0\d* to 40\.9", summary)


def test_a_history_that_is_mostly_gaps_is_not_trusted(fit):
    table = healthy(6000, 3)
    table[np.arange(6000) % 100 > 39] = np.nan
    summary = fit(table)
    assert summary.startswith("Can this be trusted? Not yet")
    assert "Mostly gaps" in summary


@pytest.mark.parametrize("period", ["0.1s", "20s"])
def test_a_period_far_shorter_than_the_datas_is_named_as_the_cause(fit, period):
    summary = fit(healthy(400, 3), "--period", period)
    assert "far shorter than the data's, which is 1 minute" in summary
    assert "--period 60s" in summary
    assert "export the rest" not in summary and "Expect" not in summary


def test_a_history_with_a_bad_stretch_is_called_unstable(fit):
    table = healthy(6000, 3)
    for start in range(100, 1100, 25):
        table[start : start + 4] += 2.5
    assert "The history is unstable" in fit(table)


def test_a_restless_plant_is_told_that_it_may_overrun_the_budget(fit):
    assert "a few times as many" not in fit(healthy(3000, 3))
    assert "a few times as many" in fit(
        healthy(3000, 3) * np.resize([1, 5], 30).repeat(100)[:, None]
    )


def test_unusual_spells_are_listed_and_many_get_a_warning(fit):
    table = healthy(4000, 3)
    table[500:560, 0] += 9
    summary = fit(table, "--arl0", 2000)
    assert "Set aside 1 spell" in summary
    assert "separate times" not in summary
    for place in range(1, 6):
        table[500 + 600 * place : 560 + 600 * place, place % 3] += 9
    assert "spells came at 6 separate times" in fit(table, "--arl0", 2000)


def test_short_faults_that_cost_sensitivity_are_listed_so_that_they_can_be_skipped(fit):
    table, starts = healthy(10_000, 3), range(1000, 10_000, 3000)
    for place, start in enumerate(starts):
        table[start : start + 12, place % 3] += 80
    summary = fit(table, "--arl0", 10_000)
    skips = []
    for place, start in enumerate(starts):
        first, last = (format_time(START + 60 * row) for row in (start, start + 12))
        during = (format_time(START + 60 * row) for row in range(start, start + 12))
        assert any(f"{NAMES[place % 3]}, shortly before {time}" in summary for time in during)
        skips += ["--skip", f"{first}..{last}"]
    assert "less sensitive" not in fit(table, "--arl0", 10_000, *skips)


def test_the_same_seed_gives_the_same_bundle(fit, tmp_path):
    def fingerprint(seed):
        fit(healthy(500, 3).round(1), "--seed", seed)
        return load_bundle(tmp_path / "bundle").fingerprint

    assert fingerprint(1) == fingerprint(1) != fingerprint(2)


@pytest.mark.parametrize("option", ["--skip", "--events"])
def test_skipped_times_leave_no_trace(fit, tmp_path, option):
    first, last = (format_time(START + 60 * row) for row in (200, 399))
    (tmp_path / "events.csv").write_text(f"start,end\n{first},{last}\n")
    given = f"{first}..{last}" if option == "--skip" else tmp_path / "events.csv"
    fingerprints = set()
    for shift in (0, 50):
        table = healthy(1000, 3)
        table[200:400] += shift
        assert "Skipped 200 steps." in fit(table, option, given)
        fingerprints.add(load_bundle(tmp_path / "bundle").fingerprint)
    assert len(fingerprints) == 1


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (20, (), "give more history"),
        (100, ("--skip", "yesterday"), "is no range"),
        (100, ("--skip", "2026-01-02..2026-01-01"), "put the earlier time first"),
        (100, ("--skip", "2001-01-01.."), "no stream has 30 readings"),
    ],
)
def test_a_mistake_gets_its_fix_and_no_bundle(fit, tmp_path, rows, options, words):
    assert words in fit(healthy(rows, 3), *options, status=2)
    assert not (tmp_path / "bundle").exists()


def test_a_skipped_date_is_skipped_to_its_end(fit):
    day = format_time(START + 86400)[:10]
    assert "Skipped 1,440 steps." in fit(healthy(3000, 3), "--skip", f"{day}..{day}")


@pytest.mark.parametrize("name", ["history.csv", "events.csv", "bundle"])
def test_the_report_replaces_no_other_file_of_the_command(fit, tmp_path, name):
    (tmp_path / "events.csv").write_text("start,end\n")
    options = ("--events", tmp_path / "events.csv", "--report", tmp_path / name)
    assert "give another" in fit(healthy(100, 3), *options, status=2)


def test_the_bundle_replaces_no_file_of_a_folder(tmp_path):
    history = write_history(tmp_path / "history.csv", NAMES, healthy(100, 3))
    assert calib("fit", tmp_path, "--arl0", 200, "--output", history) == 2


def test_a_fit_that_fails_still_says_how_the_history_was_read(tmp_path, capsys):
    history = tmp_path / "history.csv"
    history.write_text("time,a\n" + "".join(f"1.77E+12,{n}.5\n" for n in range(100)))
    assert calib("fit", history, "--arl0", 200, "--output", tmp_path / "bundle") == 2
    assert "with several values" in capsys.readouterr().err
