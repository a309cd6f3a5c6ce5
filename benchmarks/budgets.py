"""Check that limits are quick to find and that they keep their budgets. Prints Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.bundles import calibrated
from benchmarks.tables import Rows, print_chosen
from calib.simulation.plain import plain_curve
from calib.simulation.plants import Scheme
from calib.simulation.runs import Scenario, run_lengths
from edged import Monitor
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GLOBAL_KINDS
from edged.detect.local import LOCAL_KINDS
from edged.kernels.arrays import Floats


def timed_simulate(options: str) -> tuple[float, float, float, float]:
    """Return the seconds, the CPU seconds, and the MB of memory and of the bundle."""
    with TemporaryDirectory() as folder:
        output, start = Path(folder, "bundle.msgpack"), time.perf_counter()
        command = [sys.executable, "-m", "calib", "simulate", *options.split(), "--output", output]
        child = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise SystemExit(f"calib simulate {options} failed")
        wall, cpu = time.perf_counter() - start, used.ru_utime + used.ru_stime
        return wall, cpu, used.ru_maxrss / 1024, output.stat().st_size / 1e6


def _timed(options: str) -> tuple[str, ...]:
    wall, cpu, memory, size = timed_simulate(options)
    return f"`{options}`", f"{wall:.1f} s", f"{cpu:.1f} s", f"{memory:.0f} MB", f"{size:.2f} MB"


def speed() -> Rows:
    yield "`calib simulate`", "Time", "CPU", "Memory", "Bundle"
    for local in ("adaptive", "nonparametric"):  # fills the cache of compiled kernels
        _timed(f"--streams 1 --local {local} --arl0 100")
    yield _timed("--streams 1000 --false-alarm-every 30d")
    yield _timed("--streams 10000 --arl0 1000")


def extremes() -> Rows:
    yield "`calib simulate`", "Time", "CPU", "Memory", "Bundle"
    cases = [("adaptive", size, arl0) for size in (1, 100_000) for arl0 in ("100", "1e8")]
    cases += [("nonparametric", size, "1e8") for size in (1, 100_000)]
    for local, size, arl0 in cases:
        yield _timed(f"--streams {size} --local {local} --arl0 {arl0}")


def brute_force() -> Rows:
    """Fresh plants run from their start to their first alarm. A ± is a standard error."""
    yield "local", "global", "m", "ARL0", "realised / stated"
    cases = [(local, "quantile", 3, arl0) for local in LOCAL_KINDS for arl0 in (1e5, 1e6)]
    cases += [("adaptive", kind, 10, 1e5) for kind in GLOBAL_KINDS if kind != "quantile"]
    cases += [("adaptive", "combined", 10, 1e6), ("adaptive", "quantile", 100, 1e5)]
    for local, kind, size, arl0 in cases:
        bundle, runs = calibrated(local, size, arl0, kind), 80 if size * arl0 > 1e6 else 200
        scenario, random = Scenario(ranked=local == "nonparametric"), np.random.default_rng(1)
        found = run_lengths(Scheme.of(bundle), bundle.h, scenario, runs, int(30 * arl0), random)
        yield local, kind, size, f"{arl0:,.0f}", f"{found.arl / arl0:.2f} ± {found.se / arl0:.2f}"


def extrapolation() -> Rows:
    """Limits for 20,000 streams at ARL0 = 1,000, against a plain simulation of them all."""
    yield "global", "simulated streams", "realised / stated"
    for kind in ("quantile", "sum", "combined"):
        bundle = calibrated("adaptive", 20_000, 1000, kind)
        curve = plain_curve(Scheme.of(bundle), 100_000, np.random.default_rng(1))
        ratio = curve.arl0(bundle.h) / bundle.arl0
        simulated = f"{bundle.made['limit']['extrapolated_from']:,}"
        yield kind, simulated, f"{ratio:.2f} ± {ratio * curve.error(bundle.h):.2f}"


def _steps_between_raised(bundle: Bundle, shape: Callable[[Floats], Floats], budgets: int) -> str:
    monitor, random, count = Monitor(bundle), np.random.default_rng(1), 0
    for _ in range(budgets):
        values = shape(random.standard_normal((int(bundle.arl0), bundle.size)))
        events = (event for row in values for event in monitor.step(row).incidents)
        count += sum(event.state == "raised" for event in events)
    return f"{budgets * bundle.arl0 / count:,.0f}"


def raised() -> Rows:
    """Count the steps between `raised` incidents of a monitor, over hundreds of budgets."""
    plants = (100, 100, 400), (20, 1000, 400), (5, 10_000, 200)
    yield "local", "global", "values", *(f"{arl0:,} (m = {size})" for size, arl0, _ in plants)
    shapes = {"normal": lambda x: x, "lognormal": np.exp, "rounded": np.round}
    cases = [(local, "quantile", "normal") for local in LOCAL_KINDS]
    cases += [("nonparametric", "quantile", shape) for shape in ("lognormal", "rounded")]
    cases += [("adaptive", kind, "normal") for kind in GLOBAL_KINDS if kind != "quantile"]
    for local, kind, shape in cases:
        found = (
            _steps_between_raised(calibrated(local, size, arl0, kind), shapes[shape], budgets)
            for size, arl0, budgets in plants
        )
        yield local, kind, shape, *found


if __name__ == "__main__":
    print_chosen(__doc__, speed, extremes, brute_force, extrapolation, raised)
