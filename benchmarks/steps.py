"""The cost of a step, beside numpy's sort and the peers. Part of `speed.py`.

Whatever is compared takes turns on the same rows, and each figure is the median CPU time of its
turns. Rows are fresh from memory and not from the nearest cache, as a daemon's are.
"""

import math
import os
import pickle
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle, islice

import numba
import numpy as np
from gridcp import GridDetector
from gridcp.scores import CUSUM
from river.drift import PageHinkley
from scipy.stats import norm

from benchmarks.bundles import calibrated
from benchmarks.tables import Figure, Rows
from edged import Monitor
from edged.detect.calibration import Bundle
from edged.detect.local import LOCAL_KINDS
from edged.engine import warm_up

Job = Callable[[], object]

_SETTLING_STEPS, _TURNS = 1000, 25
_UNCOMPILED_STEPS = """
import pickle, sys, time, edged
bundle, snapshot, rows = pickle.load(sys.stdin.buffer)
monitor = edged.Monitor(bundle)
monitor.restore(snapshot)
for row in rows:
    began = time.thread_time()
    monitor.step(row)
    print(time.thread_time() - began)
"""


def _rows(size: int, shift: float = 0, scale: float = 1) -> list[np.ndarray]:
    """Windows on one long series, so that many rows of many streams take little memory."""
    random = np.random.default_rng(size)
    series = shift + scale * random.standard_normal(2_000_000)
    return [series[start : start + size] for start in random.integers(1_900_000, size=8000)]


def _feed(take: Callable[[np.ndarray], object], rows: list[np.ndarray]) -> Job:
    endless = cycle(rows)
    for row in islice(endless, _SETTLING_STEPS):
        take(row)
    return lambda: take(next(endless))


def _microseconds(*jobs: Job, calls: int = 112) -> list[float]:
    turns: list[list[float]] = [[] for _ in jobs]
    for _ in range(_TURNS):
        for job, taken in zip(jobs, turns, strict=True):
            began = time.thread_time()
            for _ in range(calls):
                job()
            taken.append((time.thread_time() - began) / calls * 1e6)
    return [statistics.median(taken) for taken in turns]


def _bundle(size: int, local: str) -> Bundle:
    """With a limit that healthy values do not reach."""
    bundle = replace(
        calibrated(local, 100, 1000), size=size, h=5000, arl0=1e6, false_name_rate=0.1 / size
    )
    warm_up(bundle)
    return bundle


def _monitor(size: int, local: str = "adaptive") -> Monitor:
    return Monitor(_bundle(size, local))


def _healthy(size: int) -> Job:
    return _feed(_monitor(size).step, _rows(size))


def _against(ours: float, other: float, unit: str = "µs") -> str:
    return f"{ours:.1f} {unit} against {other:.0f}"


def _against_sorting() -> Iterator[Figure]:
    size = 10_000
    step, sort, fault, tied = _microseconds(
        _healthy(size),
        _feed(np.sort, _rows(size)),
        _feed(_monitor(size).step, _rows(size, shift=1)),
        _feed(_monitor(size).step, _rows(size, scale=0.05)),
    )
    yield "10,000 streams, against `numpy.sort`", f"{step:,.0f} µs against {sort:,.0f}"
    yield "The same, with a fault on every stream", f"{fault:,.0f} µs"
    yield "The same, with most W tied", f"{tied:,.0f} µs"


def _gridcp(size: int) -> Job:
    score = CUSUM(n_features=size, aggregation="max-sum")
    detector = GridDetector(score=score, threshold=np.array([1e12, 1e12]))
    state = detector.init_state()

    def update(row: np.ndarray) -> None:
        nonlocal state
        state, _ = detector.update(state, row)

    return _feed(update, _rows(size))


def _river(size: int) -> Job:
    detectors = [PageHinkley() for _ in range(size)]

    def update(row: np.ndarray) -> None:
        for detector, value in zip(detectors, row.tolist(), strict=True):
            detector.update(value)

    return _feed(update, _rows(size))


def _against_peers() -> Iterator[Figure]:
    for size in (100, 1000, 10_000):
        costs = _microseconds(_healthy(size), _gridcp(size))
        yield f"{size:,} streams, against gridcp's `max-sum` CUSUM", _against(*costs)
    costs = _microseconds(_healthy(1000), _river(1000))
    yield "1,000 streams, against a river `PageHinkley` for each", _against(*costs)


@numba.njit
def _direct_formula(s, counts, alpha, edges, scores, w):
    """The paper's nonparametric update with its 76 logarithms."""
    d = alpha.shape[1]
    for i, x in enumerate(scores):
        for k in range(4):
            region = np.searchsorted(edges[k // 2], x if k < 2 else abs(x))
            n, below = counts[i, k], 0.0
            total = d + n.sum()
            for j in range(1, d):
                below += (alpha[k % 2, j - 1] + n[j - 1]) / total
                ratio = below / (j / d) if region < j else (1 - below) / (1 - j / d)
                s[i, k] += d / (j * (d - j)) * math.log(ratio)
            n[region] += 1
            if s[i, k] <= 0:
                s[i, k] = n[:] = 0
        w[i] = s[i].max()


def _nonparametric() -> Iterator[Figure]:
    size, local = 1000, LOCAL_KINDS["nonparametric"]()
    shares = np.linspace(0, 1, local.regions + 1)
    rising = local.regions * np.diff(norm.cdf(norm.ppf(shares) - 0.25))
    tables = np.stack([rising, rising[::-1]]), norm.ppf([shares[1:-1], (1 + shares[1:-1]) / 2])
    direct = np.zeros((size, 4)), np.zeros((size, 4, local.regions))
    state, w, direct_w = local.blank(size), np.empty((1, size), np.float32), np.empty(size)
    rows = [row.astype(np.float32) for row in _rows(size)]
    *costs, whole = _microseconds(
        _feed(lambda row: local.update(state, row[None], w), rows),
        _feed(lambda row: _direct_formula(*direct, *tables, row, direct_w), rows),
        _feed(_monitor(size, "nonparametric").step, _rows(size)),
        calls=20,
    )
    assert np.median(np.abs(w - direct_w)) < 1e-3
    yield (
        "A `nonparametric` stream's update, against the direct formula",
        f"{_against(*costs, 'ns')}; {whole:.0f} with ranking",
    )


def _growth() -> Iterator[Figure]:
    few, many = _microseconds(_healthy(1000), _healthy(100_000), calls=50)
    yield "A stream among 100,000, against one among 1,000", _against(many / 100, few, "ns")


def rows() -> Iterator[Figure]:
    for part in (_against_sorting, _against_peers, _nonparametric, _growth):
        yield from part()


def _uncompiled_ms(bundle: Bundle, settled: Monitor, rows: list[np.ndarray]) -> float:
    done = subprocess.run(
        [sys.executable, "-c", _UNCOMPILED_STEPS],
        input=pickle.dumps((bundle, settled.snapshot(), rows)),
        env=os.environ | {"EDGED_JIT": "false"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return statistics.median(map(float, done.stdout.split())) * 1e3


def kinds() -> Rows:
    yield "1,000 healthy streams", "a step, compiled", "a step, uncompiled"
    cases = {f"`{local}`": (_bundle(1000, local), _rows(1000)) for local in LOCAL_KINDS}
    for name, (bundle, rows) in cases.items():
        monitor = Monitor(bundle)
        [compiled_us] = _microseconds(_feed(monitor.step, rows), calls=20)
        uncompiled_ms = _uncompiled_ms(bundle, monitor, rows[2000:2007])
        yield name, f"{compiled_us:.0f} µs", f"{uncompiled_ms:.0f} ms"


def few() -> Rows:
    yield "streams", "a step of edged", "a river `PageHinkley` for each"
    for size in (1, 3, 10, 30):
        yield size, *(f"{cost:.1f} µs" for cost in _microseconds(_healthy(size), _river(size)))
