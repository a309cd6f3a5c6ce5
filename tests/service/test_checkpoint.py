"""The checkpoint's files and its format."""

import os

import msgpack
import numpy as np
import pytest

from edged import files
from edged.files import seal
from edged.service.checkpoint import VERSION, Checkpoints


@pytest.fixture
def store(tmp_path):
    made = Checkpoints(tmp_path, "gw.local", lambda: None)
    for number in (1, 2):
        save(made, number)
    return made


def save(store, number):
    store.save(lambda: {"number": number}, number)
    assert store.wait(60)
    assert store.written == number


def test_it_syncs_the_file_before_the_rename_and_the_folder_after(store, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append((tmp_path / "gw.local.v2.new").exists()))
    save(store, 3)
    assert seen == [True, False]
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "gw.local.v2.checkpoint",
        "gw.local.v2.previous",
    ]


def test_a_file_torn_at_any_byte_leaves_the_last_whole_one(store, tmp_path):
    data = seal("checkpoint", VERSION, {"number": 3})
    for cut in range(len(data)):
        (tmp_path / "gw.local.v2.new").write_bytes(data[:cut])
        assert store.load()["number"] == 2
    (tmp_path / "gw.local.v2.new").write_bytes(data)
    assert store.load()["number"] == 3
    (tmp_path / "gw.local.v2.new").write_bytes(b"")  # the next write, killed at its start
    assert store.load()["number"] == 3


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[:-1] + b"\x07", "checksum"),
        (lambda data: b"", "empty"),
        (lambda data: seal("bundle", 1, {}), "not an edged checkpoint"),
    ],
)
def test_an_unusable_file_is_a_warning_and_the_one_before_serves(
    store, tmp_path, capsys, spoil, words
):
    path = tmp_path / "gw.local.v2.checkpoint"
    path.write_bytes(spoil(path.read_bytes()))
    assert store.load()["number"] == 1
    assert words in capsys.readouterr().err
    save(store, 3)
    path.unlink()
    assert store.load()["number"] == 1


def test_a_later_releases_files_are_left_whole(store, tmp_path, capsys):
    for name in ("gw.local.v2.checkpoint", "gw.local.v3.checkpoint"):
        (tmp_path / name).write_bytes(seal("checkpoint", VERSION + 1, {}))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert store.load() is None
    assert "upgrade edged" in capsys.readouterr().err
    save(store, 3)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_that_cannot_be_made_is_a_warning(tmp_path, capsys):
    (tmp_path / "file").touch()
    store = Checkpoints(tmp_path / "file/state", "gw", lambda: None)
    assert store.load() is None
    assert "cannot use the checkpoint" in capsys.readouterr().err
    save(store, 1)


@pytest.mark.parametrize("size", [0, 8191, 8192, 50_000])
def test_sealing_without_copies_gives_the_bytes_of_plain_msgpack(size):
    table = np.arange(2.0 * size).reshape(2, size)
    content = {"a": {"row": table[0], "n": 1, "turned": table.T, "flags": table > 5}, "b": [table]}
    body = msgpack.packb(content, default=files._pack_array)
    envelope = {"format": "edged-x", "version": 1, "sha256": files.checksum(body), "body": body}
    assert seal("x", 1, content) == msgpack.packb(envelope)
