"""The files in which curves outlast the process. Losing one loses only a picture."""

import hashlib
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np

from edged.curves import Frame
from edged.files import Format, TooNew, seal, write_atomically
from edged.service.log import warn

VERSION = 1
FORMAT = Format("curves", VERSION)
MOST_BYTES = 32 << 20
"""Of incidents' curves. The oldest give way."""

_BLOCK = 4096


def of_monitor(folder: Path, monitor: str) -> Path:
    return folder / f"{monitor}.recent"


def of_incident(folder: Path, incident: str) -> Path:
    # An id may have come from the broker, and must not choose a path.
    digest = hashlib.sha256(incident.encode(errors="replace")).hexdigest()
    return folder / f"{digest[:32]}.incident"


def read(path: Path) -> tuple[Frame, ...]:
    try:
        frames: list[Frame] = []
        for run in FORMAT.read(path)["runs"]:
            names, times = tuple(map(str, run["names"])), run["times"].tolist()
            tables = run["tables"].reshape(len(times), 3, len(names))
            # Copies, or the last frame to be thinned out would hold the memory of all.
            frames += (Frame(t, names, one.copy()) for t, one in zip(times, tables, strict=True))
        return tuple(frames)
    except FileNotFoundError:
        return ()
    except (OSError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        warn("cannot read saved curves; the page goes without", file=str(path), cause=cause)
        return ()


def write(path: Path, frames: Sequence[Frame]) -> None:
    runs = []
    for names, alike in groupby(frames, attrgetter("names")):
        times, _, tables = zip(*alike, strict=True)
        runs.append({"names": names, "times": np.array(times, float), "tables": np.array(tables)})
    try:
        if not _is_too_new(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, seal(FORMAT.kind, VERSION, {"runs": runs}))
    except OSError as error:
        warn("cannot save curves; watching goes on", file=str(path), cause=error.strerror)


def prune(folder: Path) -> None:
    try:
        found = [(path.stat(), path) for path in folder.glob("*.incident")]
        size = 0
        for about, path in sorted(found, key=lambda one: -one[0].st_mtime_ns):
            size += max(about.st_size, _BLOCK)
            if size > MOST_BYTES:
                path.unlink()
    except OSError as error:
        warn("cannot delete old curves", folder=str(folder), cause=error.strerror)


def _is_too_new(path: Path) -> bool:
    try:
        FORMAT.read(path)
    except (OSError, ValueError) as error:
        return isinstance(error, TooNew)
    return False
