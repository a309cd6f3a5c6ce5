"""Small histories on disk, and `calib` run in this process."""

import csv
import json

import numpy as np

from calib.cli import main
from edged.units import format_time

START = 1_460_001_600.0


def write_history(path, names, table, period_s=60.0, times=None):
    times = START + period_s * np.arange(len(table)) if times is None else times
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *names])
        for time, row in zip(times.tolist(), table.tolist(), strict=True):
            writer.writerow([format_time(time), *("" if v != v else v for v in row)])
    return path


def calib(*words):
    return main([str(word) for word in words])


def payloads(printed, kind):
    """Return the payloads of one kind from what `calib replay` printed."""
    lines = map(json.loads, printed.splitlines())
    return [line["payload"] for line in lines if line["topic"].endswith(f"/{kind}")]
