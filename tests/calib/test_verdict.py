"""The verdict on a replay, and the words of `fit`, `replay` and `inspect`."""

import re
import shlex
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from calib.history.notes import Notes
from calib.history.selection import matches
from calib.verdict import snippets
from edged.bundle import load_bundle
from edged.patterns import any_of
from edged.units import format_time
from tests.support.faults import healthy
from tests.support.plant_files import START, calib, write_history

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = tuple(f"tank{n}" for n in range(7))
STEPS = 2100
TABLE = healthy(2 * STEPS, len(NAMES))
TIMES = START + 60.0 * np.arange(2 * STEPS)
PAST, LATER = slice(STEPS), slice(STEPS, None)
SEEN = "the data that the bundle was learnt from"
JARGON = r"\b(ARL0?|sigma|CUSUM|quantile|W|caution|lanes?|median|scatter|logarithmic)\b|\d more\b"


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    history = write_history(folder / "history.csv", NAMES, TABLE[PAST])
    options = ("--arl0", 600, "--output", folder / "b", "--report", folder / "fit.html")
    assert calib("fit", history, *options) == 0
    return folder / "b"


@pytest.fixture
def replay(bundle, tmp_path, capsys):
    def run(table, times, *more, names=NAMES, bundle=bundle):
        capsys.readouterr()
        data = write_history(tmp_path / "history.csv", names, table, times=times)
        assert calib("replay", data, *(("--bundle", bundle) if bundle else ()), *more) == 0
        return capsys.readouterr().err

    return run


def answer(said):
    return re.match(r"Can this be trusted\? (Yes|Only in part|Not yet|No)\b", said)[1]


def with_faults(count):
    table = TABLE[LATER].copy()
    for start in range(50, 100 * count, 100):
        table[start : start + 5, 3] += 12 * TABLE[:, 3].std()
    return table


def test_enough_healthy_new_data_is_trusted_and_less_is_not(replay):
    assert answer(replay(TABLE[LATER], TIMES[LATER])) == "Yes"
    said = replay(TABLE[LATER][:600], TIMES[LATER][:600])
    assert answer(said) == "Not yet"
    assert "Add at least 20 hours" in said


@pytest.mark.parametrize(
    ("lost", "words", "expected"),
    [
        (np.s_[:, :1], "Missing from the data, so not watched: tank0.", "Only in part"),
        (np.s_[:, :4], "Missing from the data", "Not yet"),
        (np.s_[1500:, 2], "stop well before the end: tank2.", "Only in part"),
        (np.arange(STEPS) % 50 > 9, "Mostly gaps", "Not yet"),
    ],
)
def test_what_cannot_be_seen_is_not_trusted(replay, lost, words, expected):
    table = TABLE[LATER].copy()
    table[lost] = np.nan
    said = replay(table, TIMES[LATER])
    assert (answer(said), words in said) == (expected, True)


def test_a_learning_replay_is_not_trusted_before_it_has_learnt(replay):
    said = replay(TABLE[:400], TIMES[:400], "--learn", "--arl0", 100, bundle=None)
    assert answer(said) == "Not yet"


def test_the_advice_on_a_noisy_stream_works_and_so_does_listing_real_faults(replay, tmp_path):
    said = replay(with_faults(20), TIMES[LATER])
    assert answer(said) == "No"
    assert re.search(r"caused:\n +2\d  tank3\n", said)
    rule = re.search(r"\[\[monitor.stream\]\]\n.*tank3.*\n.*min_change.*", said)[0]
    config = tmp_path / "c.toml"
    config.write_text(
        f'name="g"\n[[monitor]]\nname="m"\nbundle="b"\n[[monitor.source]]\ntopic="#"\n{rule}'
    )
    assert answer(replay(with_faults(20), TIMES[LATER], "--config", config)) == "Yes"

    times = TIMES[LATER]
    spans = (f"{format_time(times[n])},{format_time(times[n + 5])}" for n in range(50, 2000, 100))
    (tmp_path / "e.csv").write_text("\n".join(["start,end", *spans]))
    said = replay(with_faults(20), times, "--events", tmp_path / "e.csv")
    assert "Caught 20 of 20" in said
    assert answer(said) == "Not yet", "too little healthy time is left"


@pytest.mark.parametrize(
    ("table", "times", "warns"),
    [
        (TABLE[PAST], TIMES[PAST], True),
        (TABLE[500:600].round(3), TIMES[500:600], True),
        (TABLE[PAST] + np.eye(len(NAMES))[0], TIMES[PAST], True),
        (TABLE[PAST], TIMES[PAST] + 7200, True),
        (TABLE[LATER], TIMES[PAST], False),
        (TABLE[LATER][:100], TIMES[LATER][:100], False),
    ],
    ids=["same", "rounded part", "a stream changed", "other zone", "other readings", "later"],
)
def test_the_history_is_known_by_its_readings(replay, table, times, warns):
    said = replay(table, times)
    assert (f"This is {SEEN}" in said) == (SEEN in said) == warns
    assert answer(said) == "Not yet" or not warns


def test_only_what_follows_the_history_is_judged(replay):
    said = replay(TABLE, TIMES)
    assert "Part of this, from 2016-04-07 04:00 to 2016-04-08 14:59" in said
    assert re.search(r"incidents? in 35 hours", said)


def test_what_a_fit_of_version_2_kept_of_its_history_is_still_understood(replay, capsys):
    """The sample is from `calib fit --arl0 100 --local cusum` on the first 400 rows."""
    sample = FIXTURES / "fitted-v2-made.msgpack"
    assert calib("inspect", sample) == 0
    assert "Read 2,800 readings of 7 streams" in (short := capsys.readouterr().out)
    assert calib("inspect", sample, "--all") == 0
    assert len(capsys.readouterr().out) > len(short)
    assert f"This is {SEEN}" in replay(TABLE[:400], TIMES[:400], bundle=sample)
    assert SEEN not in replay(TABLE[400:800], TIMES[:400], bundle=sample)
    rougher = replay(3 * TABLE[:400], TIMES[-1] + 15.0 * np.arange(400), bundle=sample)
    assert "probably holds means" in rougher


def test_a_bundle_of_the_first_release_is_known_by_its_summary(replay, tmp_path):
    old = load_bundle(FIXTURES / "fitted-v1.msgpack")
    times = START + old.period_s * np.arange(200)
    read = (
        f"Read 606 readings of 6 streams, from {format_time(START)} to {format_time(times[100])}: "
    )
    centre = old.conditioning.cleaning.centre
    table = np.tile(centre, (200, 1))
    with pytest.MonkeyPatch.context() as patch:
        made = replace(old, made=old.made | {"summary": [read]})
        patch.setattr("edged.service.setup.load_bundle", lambda _: made)
        assert f"This is {SEEN}" in replay(table[:50], times[:50], names=old.streams)
        assert f"by its dates, {SEEN}" in replay(table[:50] + 1, times[:50], names=old.streams)
        assert SEEN not in replay(table[101:], times[101:], names=old.streams)


def test_the_words_are_plain_and_a_list_that_is_cut_can_be_had_whole(
    replay, bundle, tmp_path, capsys
):
    def lines_of_incidents(said):
        return len(re.findall(r"^  2016-\d\d-\d\d \d\d:\d\d  ", said, re.MULTILINE))

    short = replay(with_faults(20), TIMES[LATER], "--report", tmp_path / "r.html")
    whole = replay(with_faults(20), TIMES[LATER], "--all")
    count = int(re.search(r"^(\d+) incidents;", whole, re.MULTILINE)[1])
    assert lines_of_incidents(short) < lines_of_incidents(whole) == count
    assert "add --all" in short
    assert "in all)" not in whole
    assert calib("inspect", bundle, "--all") == 0
    inspected = capsys.readouterr().out
    assert all(name in inspected for name in NAMES)
    pages = [
        re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", path.read_text(), flags=re.DOTALL)
        for path in (tmp_path / "r.html", bundle.with_name("fit.html"))
    ]
    warning = short.splitlines()[1].removeprefix("- Warning: ")
    assert "No, not as it stands." in pages[0]
    assert warning in pages[0]
    for text in (short, whole, inspected, *pages):
        assert not re.search(JARGON, text)


def test_a_note_keeps_the_whole_of_its_lists():
    notes = Notes()
    for number in range(30):
        notes.add(f"file{number}", "odd", names=[f"a{number}", "b", "c", "d"])
        notes.add("here", f"remark {number}")
    lines = notes.lines()
    assert len(lines) == 21
    assert {"file29", "a29"} < set(lines["file0, ... (30 in all): odd."])
    assert lines["... (31 notes in all)"][-1] == "here: remark 29."


@pytest.mark.parametrize("name", ['a "b" \\ c', "flow [l/s]", "-x; $(y) 'z'", "温度\n\x1b"])
def test_a_snippet_matches_its_stream_and_holds_nothing_else(name):
    (rule,) = tomllib.loads(snippets.stream_rule(name, low=1e-9))["monitor"]["stream"]
    assert any_of([rule["match"]]).match(name)
    assert rule["low"] == 1e-9
    (word,) = shlex.split(snippets.exclude(name))
    assert matches(name, word.removeprefix("--exclude="))
