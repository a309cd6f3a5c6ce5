"""How well `calib fit` keeps the budget, what it catches and what it costs: docs/accuracy.md."""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.tables import Rows, print_chosen
from edged import Monitor
from tests.support.plants import FAULTS, NAMES, Plant, fit_table, simulated, watch

HISTORY = 10_000
FAULTY = (
    *("white", "lagging", "smooth", "sluggish", "shared1", "link1", "daily1", "weekly"),
    *("drifting1", "walking", "spiky", "spiky_lagging", "rounded1", "total", "gappy", "slow"),
    *("held", "everything1"),
)


def budget() -> Rows:
    """Six plants, each watched in good health after its history."""
    yield "ARL0", "healthy steps a plant", "false alarms ÷ budget", "time in alarm"
    for arl0, steps in ((1000, 50_000), (10_000, 150_000)):
        rates, shares = [], []
        for seed in range(6):
            plant = Plant(seed, HISTORY + steps)
            values = plant.readings()
            bundle = fit_table(plant.times[:HISTORY], values[:HISTORY], arl0).bundle
            in_alarm, raised = watch(bundle, plant.times[HISTORY:], values[HISTORY:])
            rates.append(f"{len(raised) * arl0 / steps:.1f}")
            shares.append(in_alarm.mean())
        yield f"{arl0:,}", f"{steps:,}", ", ".join(rates), f"{np.mean(shares):.1%}"


def faults() -> Rows:
    """Each fault for 1,000 steps, in each kind of stream of three plants, at ARL0 = 10,000."""
    yield (
        *("fault", "caught", "named first", "median delay", "in alarm from then on"),
        *("the least", "median steps to clear"),
    )
    rows, plants = slice(HISTORY + 100, HISTORY + 1100), [Plant(n, 11_400) for n in range(3)]
    bundles = [
        fit_table(plant.times[:HISTORY], plant.readings()[:HISTORY], 10_000).bundle
        for plant in plants
    ]
    for fault in FAULTS:
        names = ("link1", "link2") if fault == "link" else FAULTY
        delays, first, held, clearing = [], 0, [], []
        for plant, bundle in zip(plants, bundles, strict=True):
            for name in names:
                values = plant.readings(fault, name, rows)
                in_alarm, raised = watch(bundle, plant.times[HISTORY:], values[HISTORY:])
                for step, event in [one for one in raised if 100 <= one[0] < 1100][:1]:
                    delays.append(step - 99)
                    # A link is symmetric, so either end is right.
                    first += NAMES[event.causes[0].index] in (names if fault == "link" else [name])
                    held.append((in_alarm[step:1100].mean(), name))
                    clearing.append(np.append(in_alarm[1100:], False).argmin())
        yield (
            *(fault, f"{len(delays)} of {3 * len(names)}", first, median(delays)),
            *(f"{np.mean([share for share, _ in held]):.1%}", "{:.0%} ({})".format(*min(held))),
            median(clearing),
        )


def independent() -> Rows:
    """30 independent normal streams at ARL0 = 1000: five histories, 200 runs each."""
    yield "changed streams", "shift", "`simulate`", "`fit`", "ratio"
    times, random = 1.7e9 + np.arange(HISTORY), np.random.default_rng(0)
    fitted = [fit_table(times, random.standard_normal((HISTORY, 30))).bundle for _ in range(5)]
    for changed, shift in ((1, 0.5), (1, 1), (1, 3), (5, 1), (30, 0.5), (30, 1)):
        delays = np.empty((1000, 2))
        for run, row in enumerate(delays):
            values = random.standard_normal((1050, 30))
            values[50:, :changed] += shift
            bundles = simulated(30, 1000), fitted[run % 5]
            row[:] = [_delay(replace(bundle, seed=run), values) for bundle in bundles]
        plain, ours = np.nanmean(delays, axis=0)
        yield changed, f"{shift}σ", f"{plain:.1f}", f"{ours:.1f}", f"{ours / plain:.2f}"


def _delay(bundle, values):
    step = next(result.step for result in map(Monitor(bundle).step, values) if result.alarm)
    return step - 49 if step >= 50 else np.nan


def cost() -> Rows:
    """The whole command on a wide CSV of 1,000 streams with memory, groups and a daily cycle."""
    yield "rows", "seconds", "peak memory", "bundle"
    for rows in (25_000, 100_000):
        with TemporaryDirectory() as folder:
            history, bundle = Path(folder, "history.csv"), Path(folder, "bundle.msgpack")
            _write_history(history, rows)
            command = [sys.executable, "-m", "calib", "fit", history, "--arl0=1000"]
            start = time.perf_counter()
            subprocess.run([*command, "--output", bundle], check=True, capture_output=True)
            seconds, peak = time.perf_counter() - start, getrusage(RUSAGE_CHILDREN).ru_maxrss
            size = bundle.stat().st_size
        yield f"{rows:,}", f"{seconds:.0f}", f"{peak / 2**20:.1f} GB", f"{size / 1e6:.1f} MB"


def _write_history(path, rows):
    random, state = np.random.default_rng(0), np.zeros((1, 1000))
    phases = random.random(1000)
    with path.open("wb") as file:
        for first in range(0, rows, 5000):
            times = 1_700_000_040 + 60 * np.arange(first, first + 5000)
            shocks = random.standard_normal((5000, 1000))
            shocks += random.standard_normal((5000, 100)).repeat(10, axis=1)
            values, state = lfilter([1], [1, -0.7], shocks, axis=0, zi=state)
            values += 50 + 4 * np.sin(2 * np.pi * (times[:, None] / 86400 + phases))
            frame = pl.DataFrame(values).insert_column(0, pl.Series("time", times))
            frame.write_csv(file, include_header=not first, float_precision=3)


if __name__ == "__main__":
    print_chosen(__doc__, budget, faults, independent, cost)
