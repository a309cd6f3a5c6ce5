"""`edged export`: a learning monitor's store, as a recording."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from edged.errors import InputError, RunError
from edged.learn.store import Rows, Store
from edged.recording import Recording
from edged.refit.exclusions import Exclusions
from edged.service import checkpoint
from edged.service.config import UNDER_SYSTEMD, Config, load_config
from edged.text import list_names
from edged.units import format_time

_READINGS_AT_ONCE = 200_000


def export(path: Path, monitor: str | None, output: Path) -> None:
    config = load_config(path)
    names, rows = _read(config, _choose(config, monitor, path))
    with Recording(output) as recording:
        saved = 0
        for time, values in zip(rows.times.tolist(), rows.values, strict=True):
            slots = np.flatnonzero(~np.isnan(values)).tolist()
            readings = zip((names[slot] for slot in slots), values[slots].tolist(), strict=True)
            recording.add(time, (reading for reading in readings if reading[0]))
            if recording.readings >= saved + _READINGS_AT_ONCE:
                saved = recording.readings
                recording.save()
    if rows.lost:
        print(f"edged: {rows.lost:,} of the store's files are lost or damaged", file=sys.stderr)
    if not recording.readings:
        raise RunError("the store had no reading at the last checkpoint, so there is no file")
    print(
        f"Wrote {recording.readings:,} readings to {output}, from {format_time(rows.times[0])} to "
        f"{format_time(rows.times[-1])}: {list_names([name for name in names if name])}.",
        file=sys.stderr,
    )


def _choose(config: Config, wanted: str | None, path: Path) -> str:
    learning = [one.name for one in config.monitors if one.learns]
    if not learning:
        raise InputError(f"{path}: no monitor learns, so there is no store; see `calib record`")
    if wanted not in learning and (wanted or len(learning) > 1):
        raise InputError(f"{path}: give --monitor one of those that learn: {list_names(learning)}")
    return wanted or learning[0]


def _read(config: Config, monitor: str) -> tuple[list[str], Rows]:
    folder = config.state_dir or UNDER_SYSTEMD
    try:
        content: Any = checkpoint.peek(folder, config.name)
        saved = content["monitors"][monitor]["reporter"]["learning"]
        names = saved["roster"]["names"]
        rows = Store.restored(saved["store"]).read(len(names))
    except PermissionError:
        raise RunError(f"cannot read the state in {folder}; try it with sudo") from None
    except (LookupError, TypeError):
        fix = "it is saved with each checkpoint" if config.state_dir else "set state_dir"
        raise InputError(f"{folder} has no store of {monitor} yet; {fix}") from None
    Exclusions(saved["excluded"]).only_disowned().blank(rows)
    return names, rows
