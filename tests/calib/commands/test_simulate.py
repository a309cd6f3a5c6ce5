"""`calib simulate`, and `inspect` and `evaluate` on what it makes."""

import json
from dataclasses import replace

import pytest
from pytest import approx

from calib.cli import main
from calib.simulation import budget
from edged.bundle import load_bundle, save_bundle


@pytest.fixture
def calib(capsys):
    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def monthly(tmp_path_factory):
    path = tmp_path_factory.mktemp("bundles") / "monthly.msgpack"
    line = f"simulate --streams 3 --local adaptive --false-alarm-every 30d --output {path}"
    assert main([*line.split(), "--period", "100ms"]) == 0
    return path


def test_inspect_states_the_budget_its_uncertainty_and_its_source(calib, monthly):
    facts = json.loads(calib(f"inspect {monthly} --json")[1])
    expected = {"streams": 3, "local": "adaptive", "global": "quantile", "period_s": 0.1}
    assert facts | expected | {"arl0": 25_920_000, "h": load_bundle(monthly).h} == facts
    assert facts["arl0"] / 1.5 < facts["arl0_range"][0] < facts["arl0"] < facts["arl0_range"][1]
    text = calib(f"inspect {monthly}")[1]
    for words in ("one false alarm every 30 days", "simulated", "the true one is"):
        assert words in text


def test_inspect_says_when_the_limit_was_extrapolated(calib, tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "_MOST_WORK", 0)
    monkeypatch.setattr(budget, "_ALWAYS_SIMULATED", 10)
    calib(f"simulate --streams 30 --global combined --arl0 100 --output {tmp_path}/b")
    assert "extrapolated from a simulation of 10 streams" in calib(f"inspect {tmp_path}/b")[1]


def test_options_reach_the_bundle(calib, tmp_path):
    status, out, _ = calib(
        "simulate --streams 2 --local cusum --mu -1 --global soft-threshold --b 0.5 --arl0 100 "
        f"--false-name-rate 0.01 --seed 7 --output {tmp_path}/b"
    )
    assert (status, out) == (0, "")
    facts = json.loads(calib(f"inspect {tmp_path}/b --json")[1])
    assert facts["parameters"] == {"mu": -1, "b": 0.5}
    assert (facts["false_name_rate"], facts["seed"]) == (0.01, 7)


def test_evaluate_is_quicker_for_a_larger_or_wider_change(calib, monthly):
    changes = ("1 --shift 1", "3 --shift -1", "3 --shift 1 --spread 4")
    found = [json.loads(calib(f"evaluate {monthly} --json --changed {c}")[1]) for c in changes]
    assert found[0]["arl"] > found[1]["arl"] > found[2]["arl"] > 1
    assert found[0]["se"] == approx(found[0]["sd"] / 1000**0.5)


def test_evaluate_estimates_runs_that_are_too_long_to_count(calib, monthly):
    _, out, notes = calib(f"evaluate {monthly} --json")
    assert json.loads(out)["arl"] == approx(25_920_000, rel=0.35)
    assert "estimated" in notes


def test_evaluate_says_when_a_change_is_never_caught(calib, tmp_path):
    calib(f"simulate --streams 2 --local cusum --arl0 100 --output {tmp_path}/b")
    text = calib(f"evaluate {tmp_path}/b --changed 2 --shift -5 --runs 2")[1]
    assert "more than" in text
    assert "2 of 2 runs ended without an alarm" in text


def test_a_fitted_bundle_shows_its_summary_and_is_evaluated_on_scores(calib, monthly, tmp_path):
    bundle = load_bundle(monthly)
    made = {**bundle.made, "summary": ["From 9 days of history."]}
    save_bundle(replace(bundle, h=1e5, made=made), tmp_path / "b")
    text = calib(f"inspect {tmp_path}/b")[1]
    assert "From 9 days of history." in text
    assert "simulated" in text
    assert text.startswith("Can this be trusted? Not yet")
    assert "confidence" not in text
    facts = json.loads(calib(f"inspect {tmp_path}/b --json")[1])
    assert (facts["fitted"], facts["h_source"], facts["arl0_range"]) == (True, "simulated", None)
    text = calib(f"evaluate {tmp_path}/b")[1]
    assert "ideal scores" in text
    assert "more than" in text
    assert "runs ended" not in text  # none was run


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--streams 0 --arl0 100", "1 to 100,000"),
        ("--streams 2.5 --arl0 100", "whole number"),
        ("--streams 2 --arl0 nan", "100 to 100,000,000"),
        ("--streams 2", "--false-alarm-every"),
        ("--streams 2 --false-alarm-every 1min", "a longer budget"),
        ("--streams 2 --false-alarm-every 9y", "a longer --period"),
        ("--streams 2 --arl0 100 --mu 1", "belongs to --local cusum"),
        ("--streams 2 --arl0 100 --b 1", "belongs to --global soft-threshold"),
        ("--streams 2 --arl0 100 --rho 0", "rho is 0"),
        ("--streams 2 --arl0 100 --seed -1", "whole number"),
        ("--streams 2 --arl0 100 --output {folder}", "a folder"),
        ("--streams 2 --arl0 100 --output {folder}/missing/b", "make that folder"),
    ],
)
def test_simulate_explains_a_mistake(calib, tmp_path, options, words):
    status, _, error = calib(f"simulate --output {tmp_path}/b " + options.format(folder=tmp_path))
    assert status == 2
    assert words in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--changed 4 --shift 1", "has 3 streams"),
        ("--changed 1", "add --shift"),
        ("--shift 1", "need --changed"),
        ("--runs 1", "from 2"),
    ],
)
def test_evaluate_explains_a_mistake(calib, monthly, options, words):
    status, _, error = calib(f"evaluate {monthly} {options}")
    assert status == 2
    assert words in error
