"""Measure edged and its peers side by side. Prints the tables of docs/performance.md."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import daemon as daemon_rows
from benchmarks import steps as step_rows
from benchmarks.budgets import timed_simulate
from benchmarks.tables import Figure, Rows, figures, print_chosen
from edged import load_bundle


def machine() -> Rows:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = "numpy", "numba", "paho-mqtt", "gridcp", "river"
    yield "processor", "cores", "Python", *packages
    cores, python = len(os.sched_getaffinity(0)), platform.python_version()
    yield model[1] if model else platform.machine(), cores, python, *map(version, packages)


def steps() -> Rows:
    return figures(step_rows.rows())


def daemon() -> Rows:
    return figures(daemon_rows.rows())


def _fingerprint(options: str, cores: set[int]) -> str:
    with TemporaryDirectory() as folder:
        output = Path(folder, "bundle.msgpack")
        command = [sys.executable, "-m", "calib", "simulate", *options.split(), "--output", output]
        pin = partial(os.sched_setaffinity, 0, cores)
        subprocess.run(command, check=True, capture_output=True, preexec_fn=pin)
        return load_bundle(output).fingerprint


def _simulations() -> Iterable[Figure]:
    cores, same = os.sched_getaffinity(0), True
    for local in ("adaptive", "nonparametric"):
        options = f"--streams 100 --local {local} --arl0 1000"
        same &= _fingerprint(options, cores) == _fingerprint(options, {min(cores)})
        wall_s, cpu_s, *_ = timed_simulate(options)
        measured = f"{wall_s:.1f} s, {cpu_s / wall_s:.1f} cores busy"
        yield f"`calib simulate {options}`", measured
    yield "both bundles again on one core", "the same" if same else "different"


def simulate() -> Rows:
    return figures(_simulations())


if __name__ == "__main__":
    print_chosen(__doc__, machine, steps, daemon, simulate, step_rows.few, step_rows.kinds)
