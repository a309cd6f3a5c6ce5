"""Progress bars for long work, and spreading that work over the cores."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np
from tqdm import tqdm

T = TypeVar("T")
Tick = Callable[[float], None]

_BAR = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
_TTY_INTERVAL_S, _LOG_INTERVAL_S = 0.5, 10


def progress_bar(label: str, total: float) -> "tqdm[None]":
    """Return a bar on standard error. It shows only on long work, and seldom in a log."""
    interval = _TTY_INTERVAL_S if sys.stderr.isatty() else _LOG_INTERVAL_S
    return tqdm(  # type: ignore[return-value]
        desc=label,
        total=total,
        bar_format=_BAR,
        delay=interval,
        mininterval=interval,
        miniters=0,
        leave=False,
    )


def each_step(label: str, steps: Sequence[T]) -> Iterable[T]:
    """Go through a history's steps under a bar, which shows only on a terminal."""
    return tqdm(steps, label, unit=" steps", disable=None, delay=1, leave=False)


def in_parallel(
    label: str,
    task: Callable[[int, np.random.Generator, Tick], T],
    count: int,
    random: np.random.Generator,
) -> list[T]:
    """Run `count` numbered tasks on threads. Each calls its `Tick` with each share it has done.

    Each task has a generator of its own, so the results do not depend on the number of cores.
    """
    lock, stopped = threading.Lock(), threading.Event()
    with progress_bar(label, count) as bar, ThreadPoolExecutor(_cores()) as threads:

        def tick(share: float) -> None:
            if stopped.is_set():
                raise CancelledError
            with lock:
                bar.update(min(share, count - bar.n))

        try:
            tasks = [threads.submit(task, *one, tick) for one in enumerate(random.spawn(count))]
            return [_result(one, tick) for one in tasks]
        finally:
            stopped.set()  # so that Ctrl-C need not wait for the tasks
            threads.shutdown(cancel_futures=True)


def _result(task: Future[T], tick: Tick) -> T:
    """Keep the bar's clock going, also while a first task compiles its kernels."""
    while not wait([task], _TTY_INTERVAL_S).done:
        tick(0)
    return task.result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
