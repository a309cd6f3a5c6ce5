"""The gateway's own time zone, by name."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo


def local_zone() -> str:
    """Return "UTC" if the machine names none."""
    for name in _candidates():
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(name.removeprefix(":").rpartition("zoneinfo/")[2]).key
    return "UTC"


def _candidates() -> Iterator[str]:
    if "TZ" in os.environ:
        yield os.environ["TZ"]
        return
    with suppress(OSError):
        yield str(Path("/etc/localtime").readlink())
    with suppress(OSError, ValueError):
        yield Path("/etc/timezone").read_text().strip()
