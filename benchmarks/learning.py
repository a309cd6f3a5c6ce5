"""What learning costs: CPU, disk, delay and growth, for 1,000 streams at 1 Hz.

Run `python -m benchmarks.learning [PART] [--site FILE]`. It needs Linux and Mosquitto.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout, suppress
from itertools import count, islice
from pathlib import Path

import numpy as np
import psutil
from scipy.signal import lfilter

from benchmarks.daemon import cpu_s, memory_mb, send
from benchmarks.tables import Figure, figures, print_table
from calib.history import HistoryOptions, read_history
from edged.bundle import starting_bundle
from edged.engine import warm_up
from edged.incidents.settings import Rules
from edged.ingest.readings import Readings
from edged.learn.store import MOST_ROWS
from edged.messages import Speaker
from edged.reporter import Options, Reporter
from edged.service.checkpoint import Checkpoints, peek
from edged.units import parse_time
from edged.watch import Watch
from tests.support.broker import Broker, Listener
from tests.support.daemon import Daemon, after
from tests.support.gateway import STAT, STATUS, write_config
from tests.support.learning import Noting
from tests.support.wire import publish_packet, raw_publisher

STREAMS, DAY_S, BUDGET_S = 1000, 86400, 7 * 86400.0
OPTIONS = Options(Speaker("gw", "plant"), Rules(learns=True, false_alarm_every_s=BUDGET_S))
# The model is adopted as soon as it is ready, and not minutes later.
IMPATIENT = after("from edged.refit import schedule\nschedule._A_STREAM_S = 0")


def names_of(size: int) -> tuple[str, ...]:
    return tuple(f"device{stream // 100:02}/s{stream % 100:02}" for stream in range(size))


def plant(size: int, start: float, period_s: float = 1.0) -> Iterator[np.ndarray]:
    """Streams with memory and a daily cycle, in groups of ten that move together."""
    random, memory = np.random.default_rng(size), np.zeros((1, size))
    for first in count(0, 500):
        own, shared = (random.standard_normal((500, n)) for n in (size, size // 10))
        block, memory = lfilter([1], [1, -0.7], own + shared.repeat(10, 1), 0, memory)
        times = start + period_s * np.arange(first, first + 500)
        yield from (20 + block + 3 * np.sin(2 * np.pi * times / DAY_S)[:, None]).round(3)


class Aged:
    """A monitor that lives at full speed, and is saved every five of its minutes."""

    def __init__(self, size: int, folder: Path) -> None:
        self.names, self.folder, self.steps = names_of(size), folder, 0
        self.start = int(time.time()) - MOST_ROWS
        self.rows, self.bundle = plant(size, self.start), starting_bundle(BUDGET_S, 1.0, "UTC")
        self.most_on_disk = 0
        warm_up(self.bundle)
        self._watch = Watch(self.bundle, OPTIONS, clock="arrival", drop=print)
        self._watch.poll(0, self.start)
        self._checkpoints = Checkpoints(folder, "gw", lambda: None)

    def live_to(self, steps: int) -> "Aged":
        while self.steps < steps:
            self._watch.add(Readings(self.names, next(self.rows), None), self.steps + 0.5)
            self.steps += 1
            said = self._watch.poll(self.steps, self.start + self.steps)
            news = self._watch.take_news() or any(one.kind == "incident" for one in said)
            if news or self.steps % 300 == 0:
                self.save()
        return self

    def save(self, refit_in: int | None = None) -> None:
        state = self._watch.snapshot()
        if refit_in is not None:
            state["reporter"]["learning"]["schedule"]["due"] = self.steps + refit_in
        journal = {"last": 0, "delivered": 0, "entries": []}
        content = {"monitors": {"plant": state}, "decoders": {}, "journal": journal, "standing": []}
        self._checkpoints.save(lambda: content, 0)
        self._checkpoints.wait(600)
        self.most_on_disk = max(self.most_on_disk, on_disk(self.folder))


def on_disk(folder: Path) -> int:
    return sum(512 * path.stat().st_blocks for path in folder.rglob("*"))


@contextmanager
def running(
    folder: Path, keys: str, jit: bool = True, env: dict[str, str] | None = None
) -> Iterator[tuple[Daemon, int, Listener]]:
    table = (
        f'[[monitor]]\nname = "plant"\nfalse_alarm_every = "7d"\ntimezone = "UTC"\n{keys}\n'
        '[[monitor.source]]\ntopic = "plant/#"\nstrip_prefix = "plant/"\n'
    )
    (folder / "plant.msgpack").touch()
    with (
        Broker("max_queued_messages 0") as broker,
        Listener(broker.port, STATUS, STAT) as listener,
        redirect_stdout(None),  # the daemon's log
        Daemon(write_config(folder, broker.port, monitors=table, jit=jit), env, IMPATIENT) as one,
    ):
        listener.wait_for(STATUS)
        yield one, broker.port, listener


def live(
    aged: Aged, folder: Path, jit: bool, env: dict[str, str] | None = None
) -> dict[str, float]:
    """Run a daemon whose store is full, with a message for each reading, through one refit."""
    quiet_s, size, delays = 30, len(aged.names), []
    aged.save(refit_in=quiet_s + 8)
    shutil.copytree(aged.folder, folder / "state")
    rows = islice(plant(size, time.time()), 600)
    packets = [
        publish_packet(f"plant/{name}", b"%.3f" % value)
        for row in rows
        for name, value in zip(aged.names, row.tolist(), strict=True)
    ]

    def note(_client, _data, message) -> None:
        ended = parse_time(json.loads(message.payload)["time"]) + 1
        delays.append(time.time() - ended)

    with running(folder, 'period = "1s"', jit, env) as (daemon, port, listener):
        process, unsent = psutil.Process(daemon.process.pid), iter(packets)

        def feed(seconds: int) -> None:
            send(port, list(islice(unsent, size * seconds)), size * seconds, size)

        feed(3)
        at_start = memory_mb(process.pid, "VmHWM")
        listener.client.message_callback_add(STAT, note)
        before = cpu_s(process.pid)
        feed(quiet_s)
        share, usual = (cpu_s(process.pid) - before) / quiet_s, statistics.median(delays)
        alone, together, before = memory_mb(process.pid, "VmRSS"), 0.0, cpu_s(process.pid)
        delays.clear()
        with ThreadPoolExecutor(1) as sender:
            while "adopted a model" not in daemon.log:
                assert "refit failed" not in daemon.log, daemon.log
                sending = sender.submit(feed, 2)
                while not sending.done():
                    with suppress(OSError, IndexError):  # it has just ended
                        peaks = [memory_mb(one.pid, "VmHWM") for one in process.children()]
                        together = max(together, memory_mb(process.pid, "VmRSS") + sum(peaks))
                    time.sleep(0.1)
        feed(3)
        refit_s = process.cpu_times().children_user + process.cpu_times().children_system
        return {
            # Refits cost the most when the store first fills: the next is half that age later.
            "share": share + refit_s / (MOST_ROWS / 2),
            "refit_s": refit_s,
            "at_start": at_start,
            "alone": max(alone, memory_mb(process.pid, "VmRSS")),
            "together": together,
            "delay_ms": 1000 * (max(delays) - usual),
        }


def _cpu(seen: dict[str, float]) -> str:
    return f"{seen['share']:.1%} of a core; a refit takes {seen['refit_s']:.1f} s"


def daemon(folder: Path) -> Iterator[Figure]:
    seen = live(Aged(STREAMS, folder / "aged").live_to(MOST_ROWS - 100), folder, jit=True)
    yield "The daemon's CPU, refits included", _cpu(seen)
    yield "The longest delay of a step by a refit", f"{seen['delay_ms']:.0f} ms"


def uncompiled(folder: Path) -> Iterator[Figure]:
    seen = live(Aged(200, folder / "aged").live_to(MOST_ROWS - 100), folder, jit=False)
    yield "The daemon's CPU for 200 streams, without numba", _cpu(seen)


def disk(folder: Path) -> Iterator[Figure]:
    """The first day is the dearest, since the store then keeps the largest share of the steps."""
    aged, process = Aged(STREAMS, folder), psutil.Process()
    before = process.io_counters().write_chars
    aged.live_to(DAY_S)
    written = (process.io_counters().write_chars - before) / 1e6
    each = (folder / "gw.v2.checkpoint").stat().st_size / 1e6
    note = f"of which {each * DAY_S / 300:.0f} are checkpoints, as on every day"
    yield "Disk, at its most", f"{aged.most_on_disk / STREAMS / 1e3:.0f} KB a stream"
    yield "Written on the first day", f"{written:.0f} MB, {note}"


def year(folder: Path) -> Iterator[Figure]:
    """A year of hourly steps: as many refits as at 1 Hz, and the store turns over as often."""
    start, memory = 1_700_000_000, []
    fields = [name.partition("/")[2] for name in names_of(100)]
    with (
        running(folder, 'period = "1h"\nclock = "payload"') as (daemon, port, listener),
        raw_publisher(port) as connection,
    ):
        for step, row in enumerate(islice(plant(STREAMS, start, 3600), 365 * 24)):
            for device, values in enumerate(row.reshape(-1, 100).tolist()):
                document = dict(zip(fields, values, strict=True), time=start + 3600 * step)
                topic = f"plant/device{device:02}"
                connection.sendall(publish_packet(topic, json.dumps(document).encode()))
            if step % 120 == 119:
                listener.wait_for(STAT, lambda stat, step=step: stat["step"] >= step - 4)
                listener.messages.clear()
                memory.append(memory_mb(daemon.process.pid, "VmRSS"))
        refits = daemon.log.count("adopted a model")
    second, *_, last = (max(part) for part in np.array_split(memory, 4)[1:])
    yield (
        f"Memory over a year of hourly steps and {refits} refits",
        f"at most {second:.0f} MB in the second quarter, and {last:.0f} in the last",
    )


def median_us(work: Callable[[np.ndarray], object], rows: list[np.ndarray]) -> float:
    turns = []
    for first in range(0, len(rows), 50):
        began = time.thread_time()
        for row in rows[first : first + 50]:
            work(row)
        turns.append((time.thread_time() - began) / 50 * 1e6)
    return statistics.median(turns)


def step(folder: Path) -> Iterator[Figure]:
    aged = Aged(STREAMS, folder).live_to(3000)
    reporter, times = Reporter(aged.bundle, aged.names, OPTIONS), count(aged.start + aged.steps)
    reporter.restore(peek(folder, "gw")["monitors"]["plant"]["reporter"])
    engine, shift = reporter.engine, np.zeros(STREAMS)
    for what in ("healthy", "with incidents open"):
        rows = [row + shift for row in islice(aged.rows, 1000)]
        ours = median_us(lambda row: engine.step(row, next(times)), rows)
        sort = median_us(np.sort, rows)
        assert engine.alarm.open or not shift.any()
        yield f"A step, {what}, against `numpy.sort`", f"{ours:.0f} µs against {sort:.1f}"
        shift[::100] = 200


def refit(_: Path) -> Iterator[Figure]:
    took = []
    for size in (STREAMS // 10, STREAMS):
        refitter, bundle = Noting(), starting_bundle(BUDGET_S, 900.0, "UTC")
        reporter = Reporter(bundle, names_of(size), OPTIONS, refitter)
        for tick, row in enumerate(islice(plant(size, 0, 900), 2000)):
            reporter.step(tick, row)
        began = time.process_time()
        refitter.jobs[-1].run()
        took.append(time.process_time() - began)
    yield "A refit of 2,000 steps, against 100 streams", f"{took[1]:.2f} s against {took[0]:.2f}"


def replay(folder: Path, site: Path | None = None) -> Iterator[Figure]:
    from krcf import RandomCutForest  # the other parts run without it

    if site is None:
        site, times = folder / "site.csv", 1.7e9 + 900 * np.arange(35_000)
        table = np.column_stack([times, list(islice(plant(20, 1.7e9, 900), len(times)))])
        np.savetxt(site, table, "%.3f", ",", header=",".join(["time", *names_of(20)]), comments="")
    warm_up(starting_bundle(BUDGET_S, 1.0, "UTC"))
    command = [sys.executable, "-m", "calib", "replay", site, "--learn", "--false-alarm-every=7d"]
    began = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    ours, streams = time.monotonic() - began, read_history([site], HistoryOptions()).streams
    began = time.monotonic()
    for _, values in streams.values():
        forest = RandomCutForest({"dimensions": 1, "shingle_size": 4, "random_seed": 1})
        for value in values[np.isfinite(values)].tolist():
            forest.score([value])
            forest.update([value])
    theirs = time.monotonic() - began
    what = f"`replay --learn` on {len(streams)} streams, against a Random Cut Forest for each"
    yield what, f"{ours:.1f} s against {theirs:.0f}"


def main() -> None:
    parts = {one.__name__: one for one in (daemon, year, disk, step, refit, replay, uncompiled)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: all")
    parser.add_argument("--site", type=Path, help="history to replay (default: a simulated year)")
    args = parser.parse_args()
    parts["replay"] = lambda folder: replay(folder, args.site)

    def rows() -> Iterator[Figure]:
        for name in [args.part] if args.part else parts:
            with tempfile.TemporaryDirectory() as folder:
                yield from parts[name](Path(folder))

    print_table(figures(rows()))


if __name__ == "__main__":
    main()
