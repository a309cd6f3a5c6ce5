"""Keeping the daemon small on a small machine."""

import ctypes
import gc
import mmap
import re
import sys
from contextlib import suppress
from pathlib import Path

# numba, structlog and paho load these if they happen to be installed. We have no use for them.
_UNUSED = ("cffi", "dns", "pygments", "rich", "scipy", "socks", "yaml")
_M_ARENA_MAX = -8

# A mapping of the compiler that cannot be written, and that loading has not altered.
_COMPILER_CODE = re.compile(
    r"^(\w+)-(\w+) r-[x-]p .*/libllvmlite\S*\n(?:(?!Anonymous:)[A-Z].*\n)*Anonymous: +0 kB",
    re.MULTILINE,
)


def shun_unused_modules() -> None:
    for name in _UNUSED:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def share_one_heap() -> None:
    """glibc gives threads that overlap a heap each, and `trim_heap` leaves megabytes in each."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    """Return freed memory to Linux, and the pages of the compiler, whose work is done.

    They are read from their file again if a reload needs them.
    """
    with suppress(OSError, AttributeError, UnicodeError):
        mappings, libc = Path("/proc/self/smaps").read_text(), ctypes.CDLL(None)
        for start, end in _COMPILER_CODE.findall(mappings):
            address, length = int(start, 16), int(end, 16) - int(start, 16)
            libc.madvise(ctypes.c_void_p(address), ctypes.c_size_t(length), mmap.MADV_DONTNEED)
        trim_heap()


def collect_and_freeze() -> None:
    """Free what a reload has replaced. Later collections skip the rest, and so delay no step."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()


def trim_heap() -> None:
    with suppress(OSError, AttributeError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
