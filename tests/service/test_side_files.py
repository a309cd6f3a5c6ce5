"""The parts of a checkpoint that have files of their own."""

import numpy as np
import pytest

from edged.files import TooNew, seal
from edged.parts import VERSION, Part
from edged.service.checkpoint import Checkpoints, peek


def fixed(value):
    array = np.full(1000, float(value))
    array.flags.writeable = False
    return array


def opened(folder):
    return Checkpoints(folder, "gw", lambda: None)


def save(checkpoints, **content):
    checkpoints.save(lambda: {"deep": content}, 0)
    assert checkpoints.wait(60)


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("gw.v2.parts/*")}


def test_each_is_written_once_and_goes_when_no_checkpoint_needs_it(tmp_path):
    checkpoints, model, part = opened(tmp_path), fixed(1), Part(np.arange(9.0))
    save(checkpoints, model=model, part=part)
    first = files(tmp_path)
    assert len(first) == 2
    assert part.held in first, "its memory is free"
    assert (tmp_path / "gw.v2.checkpoint").stat().st_size < 300
    save(checkpoints, model=model, part=part)

    (tmp_path / "gw.v2.parts/left-by-a-kill").touch()
    checkpoints = opened(tmp_path)
    loaded = checkpoints.load()["deep"]
    assert (loaded["model"][0], loaded["part"].read()[8]) == (1, 8)
    save(checkpoints, **loaded)
    assert files(tmp_path) == first

    save(checkpoints, model=fixed(2))
    assert len(files(tmp_path)) == 3, "the previous checkpoint can still serve"
    save(checkpoints, model=fixed(2))
    assert len(files(tmp_path)) == 1


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: path.write_text("x")])
def test_without_its_model_a_checkpoint_gives_way_to_the_one_before(tmp_path, capsys, spoil):
    checkpoints = opened(tmp_path)
    save(checkpoints, model=fixed(1))
    before = files(tmp_path)
    save(checkpoints, model=fixed(2))
    spoil(*files(tmp_path).keys() - before.keys())
    assert peek(tmp_path, "gw")["deep"]["model"][0] == 1
    checkpoints = opened(tmp_path)
    assert checkpoints.load()["deep"]["model"][0] == 1
    assert "cannot use the checkpoint" in capsys.readouterr().err
    save(checkpoints, model=fixed(2))
    assert opened(tmp_path).load()["deep"]["model"][0] == 2


def test_a_part_stays_in_memory_until_the_disk_takes_it(tmp_path):
    checkpoints, part = opened(tmp_path), Part(np.arange(9.0))
    (tmp_path / "gw.v2.new").mkdir()
    save(checkpoints, part=part)
    assert (files(tmp_path), part.read()[8]) == ({}, 8)
    (tmp_path / "gw.v2.new").rmdir()
    save(checkpoints, part=part)
    assert opened(tmp_path).load()["deep"]["part"].read()[8] == 8


def test_a_later_releases_part_is_refused_as_such(tmp_path):
    (tmp_path / "part").write_bytes(seal("part", VERSION + 1, {}))
    with pytest.raises(TooNew):
        Part(tmp_path / "part").read()
