"""Kernels that a package brings along."""

import os
import sys
from importlib import import_module
from types import ModuleType

import pytest

from edged.kernels import jit

pytestmark = pytest.mark.skipif(not jit.compiled(), reason="only numba compiles")

SOURCE = """
from edged.kernels.jit import inlined, kernel

FACTOR = 2

@inlined
def factor():
    return FACTOR

@kernel
def scale(x):
    return factor() * x

@kernel
def unused():
    return 0
"""


def start(source):
    """Import the kernels as a new process would."""
    module = sys.modules["scaling"] = ModuleType("scaling")
    exec(compile(source.read_text(), source, "exec"), vars(module))
    return module


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The source, in another folder and with another time than when it was built."""
    monkeypatch.setattr(jit, "PREBUILT", tmp_path / "machine_code")
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "build/scaling.py"
    source.parent.mkdir()
    source.write_text(SOURCE)
    module = start(source)
    module.scale(21)
    import_module("edged.kernels.prebuilt").save(module.scale, jit.PREBUILT)
    source = source.parent.rename(tmp_path / "installed") / source.name
    os.utime(source, (0, 0))
    yield source
    del sys.modules["scaling"]


def scale(source, x):
    """Return the result, and whether it had to be compiled."""
    module = start(source)
    return module.scale(x), bool(module.scale.stats.cache_misses)


def test_they_are_found_wherever_the_source_lies_and_nothing_is_written(installed, tmp_path):
    before = set(tmp_path.rglob("*"))
    assert scale(installed, 21) == (42, False)
    assert set(tmp_path.rglob("*")) == before


def test_other_types_are_compiled_once(installed):
    assert [scale(installed, 0.25) for _ in range(2)] == [(0.5, True), (0.5, False)]


def test_damaged_code_is_not_run(installed):
    [path] = jit.PREBUILT.iterdir()
    path.write_bytes(path.read_bytes().replace(b"\x7fELF", bytes(4)) + b".")
    assert scale(installed, 21) == (42, True)


def test_code_of_another_source_is_not_run(installed):
    installed.write_text(SOURCE.replace("FACTOR = 2", "FACTOR = 10"))
    assert scale(installed, 21) == (210, True)


def test_the_build_is_told_of_kernels_that_were_never_called(installed):
    assert [one.__name__ for one in jit.kernels_of(start(installed))] == ["scale", "unused"]
