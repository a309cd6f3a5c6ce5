import os
import shutil

import numpy as np
import pytest

from edged.curves import Frame, curves_of
from edged.files import seal
from edged.service.web import curve_files
from edged.service.web.archive import Archive
from edged.units import parse_time
from tests.support.statuses import Scene
from tests.test_release_0_1 import FIXTURES


def test_the_sample_of_version_1_opens():
    frames = curve_files.read(FIXTURES / "curves-v1.msgpack")
    hall, freezer = curves_of(frames, ["hall/temp", "freezer/temp"])
    assert hall.times.tolist() == [1_700_000_000, 1_700_000_060, 1_700_000_120]
    assert [part.tolist() for part in hall[1:]] == [[20.5, 21, 25], [20, 20, 20], [0.5, 0.5, 0.5]]
    np.testing.assert_array_equal(freezer.value, [np.nan, np.nan, -18])


@pytest.mark.parametrize("on_disk", [True, False])
def test_an_incidents_curves_begin_before_its_change_and_outlast_the_recent_ones(tmp_path, on_disk):
    scene, archive = Scene(), Archive(tmp_path if on_disk else None, (), 0.0)
    archive.follow([scene.watch])
    for steps, shifts in ((100, {}), (30, {"b": 6}), (100, {}), (3000, {})):
        (*records,) = scene.run(steps, shifts).view().incidents
        archive.keep(records, archive.follow([scene.watch]), 0.0)
    archive.close()
    archive = Archive(tmp_path, records, 0.0) if on_disk else archive
    (curve,) = curves_of(archive.of_incident(records[0]["id"]), ["b"])
    before = curve.times < parse_time(records[0]["streams"][0]["since"])
    assert before.sum() == 40 and abs(curve.value[before].mean()) < 1
    assert (curve.value > 3).sum() >= 29 and (curve.expected == 0).all()


@pytest.mark.parametrize(
    "data", [b"", b"junk", seal("curves", 1, {"runs": [{"names": 1}]}), seal("curves", 2, {})]
)
def test_a_file_that_cannot_be_read_costs_only_its_curves(tmp_path, data):
    path, scene = curve_files.of_monitor(tmp_path, "plant"), Scene()
    path.write_bytes(data)
    archive = Archive(tmp_path, (), 0.0)
    assert archive.follow([scene.watch]) == {"plant": ()}
    assert len(archive.follow([scene.run(5).watch])["plant"]) == 5
    archive.close()
    is_newer = data == seal("curves", 2, {})
    assert path.read_bytes() == data if is_newer else len(curve_files.read(path)) == 5


def test_a_folder_that_cannot_be_written_stops_nothing(tmp_path, capfd):
    shutil.copy(__file__, folder := tmp_path / "a file")
    archive, scene = Archive(folder, (), 0.0), Scene()
    archive.follow([scene.watch])
    archive.keep(scene.run(30, {"a": 6}).view().incidents, archive.follow([scene.watch]), 1e6)
    archive.close()
    assert "cannot save curves" in capfd.readouterr().err


def test_the_oldest_incidents_give_way(tmp_path, monkeypatch):
    monkeypatch.setattr(curve_files, "MOST_BYTES", 10_000)
    paths = [curve_files.of_incident(tmp_path, f"../{number}") for number in range(5)]
    for number, path in enumerate(paths):
        curve_files.write(path, [Frame(0.0, ("a",), np.zeros((3, 1), np.float32))])
        os.utime(path, (number, number))
    curve_files.prune(tmp_path)
    assert set(tmp_path.iterdir()) == set(paths[3:])


def test_a_writer_that_fails_in_any_way_does_not_reach_the_loop(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(curve_files, "seal", lambda *_: bytes(1 << 62))
    archive, scene = Archive(tmp_path, (), 0.0), Scene()
    archive.follow([scene.watch])
    archive.keep((), archive.follow([scene.run(5).watch]), 1e6)
    archive.close()
    assert "MemoryError" in capfd.readouterr().err
