"""Compiled kernels on a disk that loses power or fills up."""

import resource
import sys
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import pytest

from edged.kernels.jit import compiled

pytestmark = pytest.mark.skipif(not compiled(), reason="only numba keeps a cache")

SOURCE = """
from edged.kernels.jit import kernel

FACTOR = {factor}

@kernel
def scale(x):
    return FACTOR * x
"""


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "scaling.py"
    path.write_text(SOURCE.format(factor=2))
    yield path
    del sys.modules["scaling"]


def start(source):
    """Run the kernel as a new process would. Return its result and numba's account of the cache."""
    module = sys.modules["scaling"] = ModuleType("scaling")
    exec(compile(source.read_text(), source, "exec"), vars(module))
    return module.scale(21), module.scale.stats


def cached(stats, suffix):
    [path] = Path(stats.cache_path).glob(f"scaling.*.{suffix}")
    return path


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def with_a_hole(data):
    start = max(data.find(b"\x7fELF"), 0) + 64  # in the machine code, if there is any
    return data[:start] + bytes(64) + data[start + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "tear",
    [lambda data: b"", lambda data: data[:-50], lambda data: bytes(len(data)), with_a_hole],
    ids=["empty", "cut short", "zeros", "a hole"],
)
def test_a_torn_file_is_compiled_again_and_replaced(source, suffix, tear):
    path = cached(start(source)[1], suffix)
    path.write_bytes(tear(path.read_bytes()))
    for hits in (0, 1):
        result, stats = start(source)
        assert (result, stats.cache_hits.total()) == (42, hits)


def test_kernels_run_on_a_full_disk_even_if_the_cache_is_torn(source):
    with room_for(0):
        assert start(source)[0] == 42
    cached(start(source)[1], "nbi").write_bytes(b"")
    with room_for(0):
        assert start(source)[0] == 42


def test_old_code_is_not_run_when_only_the_new_index_was_written(source):
    index = cached(start(source)[1], "nbi")
    old = index.read_bytes()
    source.write_text(SOURCE.format(factor=10))
    with room_for(len(old) + 100):
        assert start(source)[0] == 210
    assert index.read_bytes() != old
    assert start(source)[0] == 210
