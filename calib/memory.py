"""How much memory is left, and what is said when it runs out."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edged.errors import InputError, RunError
from edged.service.memory import share_one_heap
from edged.text import printable

_GROUP_LIMIT, _OWN_PAGES = Path("/sys/fs/cgroup/memory.max"), Path("/proc/self/statm")


def require_memory(size: float, what: str, fix: str) -> None:
    """Refuse in time. Afterwards is too late: the kernel kills, and polars aborts."""
    if size > (left := _memory_left()):
        raise InputError(
            f"{what} would take about {describe_bytes(size)} of memory, and "
            f"{describe_bytes(max(left, 0))} is left{_under_limit()}; {fix}"
        )


def spare_address_space() -> None:
    """Under a limit, keep libraries from reserving room for each core. Call it before they load."""
    if _address_limit() < math.inf:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("POLARS_MAX_THREADS", "2")
        share_one_heap()


@contextmanager
def memory_explained() -> Iterator[None]:
    """Turn a lack of memory into an error for the user."""
    try:
        yield
    except MemoryError:
        raise RunError(
            f"ran out of memory{_under_limit()}; give it more, or give it less history or fewer "
            "streams"
        ) from None
    except (InputError, RunError, BrokenPipeError, ModuleNotFoundError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A library that cannot be mapped or cannot start a thread fails in any way at all.
        if not _under_limit() or isinstance(error, SystemExit):
            raise
        cause = printable(f"{type(error).__name__}: {error}", 200)
        raise RunError(f"may have run out of memory{_under_limit()}; raise it ({cause})") from None


def describe_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def _under_limit() -> str:
    limit = _address_limit()
    return f" under a ulimit -v of {describe_bytes(limit)}" if limit < math.inf else ""


def _address_limit() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _memory_left() -> float:
    """Return the least of what the machine, the container and the address space allow."""
    mapped = resident = 0
    most = math.inf
    # Each line needs more of the system than the one before.
    with suppress(AttributeError, ValueError, OSError):
        page = os.sysconf("SC_PAGE_SIZE")
        most = page * os.sysconf("SC_PHYS_PAGES")
        mapped, resident = (page * int(count) for count in _OWN_PAGES.read_text().split()[:2])
        most = min(most, int(_GROUP_LIMIT.read_text()))
    return min(most - resident, _address_limit() - mapped)
