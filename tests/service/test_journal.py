"""The journal's file and its cursor, without a daemon."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from edged.service.journal import database, journal
from edged.service.journal.journal import Journal
from edged.service.journal.records import Cursor
from tests.support.bundles import quick_bundle
from tests.support.faults import healthy
from tests.support.timelines import WatchScript, stored

SAMPLE = Path(__file__).parents[1] / "fixtures/journal-v1.sqlite"
NAMES = ("oven", "bearing", "flow")


@pytest.fixture(scope="module")
def story():
    """An incident of two streams that is acknowledged and ends, and one that stays open."""
    script, values = WatchScript(quick_bundle(NAMES), "arrival"), healthy(400, 3)
    values[20:100, 0] += 9
    values[20:200, 1] += 5
    values[300:, 2] -= 9
    script.run(NAMES, values[:150]).command("ack", by="day shift")
    script.run(NAMES, values[150:])
    return [one for one in script.said if one.kind not in ("stat", "silent")]


def opened(folder, messages=()):
    made = Journal(folder, "gw", lambda: None)
    for message in messages:
        made.add(message)
    made.write_and_wait(made.last, 60)
    return made


def test_it_keeps_each_incident_whole_and_what_is_still_to_be_sent(tmp_path, story):
    first = opened(tmp_path, story)
    first.deliver_up_to(5)
    first.write_and_wait(first.last, 60)
    again = opened(tmp_path)
    assert list(again.undelivered()) == list(first.undelivered())
    assert len(list(again.undelivered())) == len(story) - 5
    assert (again.records, again.retained) == (first.records, first.retained)
    over, still_open = database.records(database.path_in(tmp_path, "gw"))
    assert [(one["name"], one["value"] > 2) for one in over["streams"]] == [
        ("bearing", True),
        ("oven", True),
    ]
    assert (over["reason"], over["commands"][0]["by"]) == ("recovered", "day shift")
    assert again.open_in("plant") == [still_open]


def test_it_counts_what_is_against_the_budget_across_a_restart(tmp_path, story):
    raised = next(one for one in story if one.kind == "incident")
    streams = [one | {"change": "high"} for one in raised.payload["streams"]]
    at_limit = raised._replace(payload=raised.payload | {"id": "limit", "streams": streams})
    saved = stored(opened(tmp_path, [*story, at_limit]).snapshot())
    (again := opened(tmp_path)).restore(saved)
    assert again.budgeted == {raised.monitor: 2}


def test_entries_are_kept_for_a_cursor_that_lags_behind_the_broker(tmp_path, story):
    first = opened(tmp_path)
    first.move({"slow": Cursor(0, b"{}"), "gone": Cursor(0, b"{}")})
    for message in story:
        first.add(message)
    first.move({"slow": Cursor(3, b"[]")})
    first.deliver_up_to(first.last)
    first.write_and_wait(first.last, 60)
    again = opened(tmp_path)
    assert (again.cursors, again.delivered) == ({"slow": Cursor(3, b"[]")}, len(story))
    incidents = [one for one in first.after(3) if one.topic == "plant/incident"]
    assert [one for one in again.after(3) if one.topic == "plant/incident"] == incidents != []


def test_no_cursor_is_saved_ahead_of_the_file(tmp_path, story):
    first = opened(tmp_path)
    for message in story:
        first.add(message)
    first.move({"quick": Cursor(first.last, b"{}")})
    first.write_and_wait(3, 60)
    again = opened(tmp_path)
    assert (again.cursors, again.last, again.delivered) == ({}, 3, 0)


def test_a_checkpoint_brings_what_a_kill_kept_from_the_file_and_only_once(tmp_path, story):
    killed = opened(tmp_path, story[:4])
    for message in story[4:]:
        killed.add(message)
    for _ in range(2):
        again = opened(tmp_path)
        again.restore(stored(killed.snapshot()))
        again.write_and_wait(again.last, 60)
        assert list(again.undelivered()) == list(killed.undelivered())
        assert again.records == killed.records


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"not a database" * 99,
        lambda data: data[:5000],
        lambda data: data[:4096] + np.random.default_rng(0).bytes(len(data) - 4096),
        lambda data: data.replace(b'{"id"', b'<"id"'),
        lambda data: data.replace(b"entries", b"entriez"),
    ],
)
@pytest.mark.parametrize("while_running", [False, True])
def test_a_damaged_file_is_put_aside_with_a_warning(tmp_path, story, spoil, while_running, warned):
    running, path = opened(tmp_path, story[:4]), database.path_in(tmp_path, "gw")
    path.write_bytes(damaged := spoil(path.read_bytes()))
    running = running if while_running else opened(tmp_path)
    for message in story[4:]:
        running.add(message)
    for _ in range(2):
        running.write_and_wait(running.last, 60)
    assert path.with_suffix(".damaged").read_bytes() == damaged
    assert "journal; watching goes on" in warned[0]
    assert len(database.records(path)) == 2


@pytest.fixture
def warned(monkeypatch):
    said = []
    monkeypatch.setattr(journal, "warn", lambda event, **fields: said.append(f"{event} {fields}"))
    return said


def test_a_later_releases_file_is_left_whole(tmp_path, story, warned):
    opened(tmp_path, story)
    path = database.path_in(tmp_path, "gw")
    with closing(sqlite3.connect(path)) as file:
        file.execute(f"PRAGMA user_version = {database.VERSION + 1}")
    before = path.read_bytes()
    assert len(opened(tmp_path, story).records) == 2
    assert "upgrade edged" in warned[0]
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [before]


def test_a_folder_that_cannot_be_written_loses_nothing_once_it_can(tmp_path, story, warned):
    (tmp_path / "state").touch()
    waiting = opened(tmp_path / "state", story)
    waiting.deliver_up_to(waiting.last)
    assert "cannot write the journal" in warned[0]
    (tmp_path / "state").unlink()
    waiting.write_and_wait(waiting.last, 60)
    assert opened(tmp_path / "state").records == waiting.records


def renamed(story, number):
    for message in story:
        text = json.dumps(message.payload).replace('"id": "', f'"id": "{number}-')
        yield message._replace(payload=json.loads(text))


def test_the_file_is_bounded_and_keeps_the_latest_and_the_open(tmp_path, story, monkeypatch):
    monkeypatch.setattr(database, "MOST_BYTES", 100_000)
    end = next(place for place, one in enumerate(story) if one.payload.get("reason"))
    kept, ended = opened(tmp_path, story), story[: end + 3]
    for turn in range(30):
        for number in range(10 * turn, 10 * turn + 10):
            for message in renamed(ended, number):
                kept.add(message)
        kept.deliver_up_to(kept.last)
        kept.write_and_wait(kept.last, 60)
    path = database.path_in(tmp_path, "gw")
    records = database.records(path)
    assert path.stat().st_size < 250_000
    assert 30 < len(records) < 150
    assert (records[0]["cleared"], records[-1]["id"][:4]) == (None, "299-")
    assert len(kept.records) == 101


def test_a_long_outage_sheds_updates_before_any_raise_or_clear(story, monkeypatch, warned):
    monkeypatch.setattr(journal, "MOST_WAITING_BYTES", 40_000)
    full = Journal(None, "gw", lambda: None)
    for message in story[:3] + story[3:6] * 200 + story[6:]:
        full.add(message)
    said = [json.loads(one.payload) for one in full.undelivered() if one.topic == "plant/incident"]
    assert [one["state"] for one in said if one["state"] != "updated"] == [
        "raised",
        "cleared",
        "raised",
    ]
    assert full.shed == full.last - len(list(full.undelivered())) > 500
    assert "dropped" in warned[0]


def test_no_update_is_shed_that_the_notices_have_yet_to_read(story, monkeypatch, warned):
    monkeypatch.setattr(journal, "MOST_WAITING_BYTES", 40_000)
    full = Journal(None, "gw", lambda: None)
    update = next(one for one in story if "acknowledged" in one.payload)
    while not full.shed:
        full.move({"phone": Cursor(read := max(full.last - 5, 0), b"")})
        full.add(update)
    assert len(list(full.after(read))) == 6


def test_the_sample_of_version_1_opens_whole(tmp_path):
    shutil.copy(SAMPLE, database.path_in(tmp_path, "gw"))
    sample = opened(tmp_path)
    assert [(one["streams"][0]["name"], one["reason"]) for one in sample.records.values()] == [
        ("flow", "recovered"),
        ("flow", None),
    ]
    assert sample.open_in("plant")[0]["commands"][0]["by"] == "day shift"
    assert sample.retained["plant/incidents"]["shelved"][0]["name"] == "temp"


def test_a_file_that_is_damaged_while_running_is_begun_anew_from_memory(tmp_path, story):
    running, path = opened(tmp_path, story[:-2]), database.path_in(tmp_path, "gw")
    path.write_bytes(b"rubbish" * 1000)
    for message in story[-2:]:
        running.add(message)
        running.write_and_wait(running.last, 60)
    assert database.records(path) == list(running.records.values())
    assert len(running.records) == 2


def test_a_file_that_is_locked_at_the_start_is_added_to_later(tmp_path, story, monkeypatch):
    monkeypatch.setattr(database, "_BUSY_S", 0.01)
    first, path = opened(tmp_path, story[:-3]), database.path_in(tmp_path, "gw")
    first.deliver_up_to(first.last)
    first.write_and_wait(first.last, 60)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        second = opened(tmp_path)
    for message in story[-3:]:
        second.add(message)
    second.write_and_wait(second.last, 60)
    assert [one["reason"] for one in database.records(path)] == ["recovered", None]
    assert len(list(opened(tmp_path).undelivered())) == 3
