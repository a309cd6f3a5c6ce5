"""What the page costs a daemon with 10,000 streams, and how quickly each screen's data comes.

Run `python -m benchmarks.page`. It takes about two minutes, and needs Linux and Mosquitto.
"""

import json
import statistics
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.daemon import cpu_s, memory_mb
from tests.support.broker import Broker, Listener, free_port, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import START, STAT, write_bundle, write_config
from tests.support.statuses import fetch, fetch_json
from tests.support.wire import publish_packet, raw_publisher

DEVICES, FIELDS, STEPS, PERIOD_S = 100, [f"field{n}" for n in range(100)], 1500, 60.0
STREAMS = [f"device{device}/{field}" for device in range(DEVICES) for field in FIELDS]
FAULTY_STEPS, IDLE_S = 30, 15


def feed(port: int) -> None:
    random = np.random.default_rng(1)
    with raw_publisher(port) as plant, Listener(port, STAT) as witness:
        for step in range(STEPS):
            values = random.normal(size=(DEVICES, len(FIELDS))).round(3)
            values[0] += 5 * (step >= STEPS - FAULTY_STEPS)
            for device, row in enumerate(values.tolist()):
                payload = {"time": START + step * PERIOD_S, **dict(zip(FIELDS, row, strict=True))}
                plant.sendall(publish_packet(f"plant/device{device}", json.dumps(payload).encode()))
            wait_until(lambda step=step: len(witness.messages) >= step - 10)


def time_screens(url: str) -> list[str]:
    identity = fetch_json(url + "page.json")["incidents"][0]["id"]
    return time_answers(
        url,
        {
            "first screen": "page.json",
            "incident": f"incident.json?incident={identity}",
            "list of streams": "streams.json",
            "search": "streams.json?q=device42+field7",
            "history": "history.json?days=0",
        },
    )


def time_answers(url: str, paths: dict[str, str]) -> list[str]:
    lines = []
    for name, path in paths.items():
        took = []
        for _ in range(5):
            time.sleep(1)  # the listener rests after its work
            began = time.perf_counter()
            size = len(fetch(url + path).text)
            took.append(time.perf_counter() - began)
        lines.append(f"  {name}: {statistics.median(took) * 1e3:.0f} ms, {size / 1e3:.0f} KB")
    return lines


def measure(*, with_page: bool) -> list[str]:
    port = free_port()
    with tempfile.TemporaryDirectory() as name, Broker() as broker, redirect_stdout(None):
        write_bundle(Path(name), streams=STREAMS, period_s=PERIOD_S, h=2000.0)
        config = write_config(Path(name), broker.port, jit=True)
        config.write_text(config.read_text() + f"[http]\nport = {port}\n" * with_page)
        with Daemon(config) as daemon:
            daemon.stop()  # a process that had to compile is larger than one that loads the cache
            daemon.start().wait_for_log("connected to the broker")
            pid = daemon.process.pid
            started = cpu_s(pid)
            feed(broker.port)
            fed = cpu_s(pid)
            time.sleep(IDLE_S)
            idle = (cpu_s(pid) - fed) / IDLE_S
            screens = time_screens(f"http://127.0.0.1:{port}/") if with_page else []
            return [
                f"{'With' if with_page else 'Without'} [http]: "
                f"{(fed - started) / STEPS * 1e3:.1f} ms of CPU a step with its readings, "
                f"{idle:.2%} of a core between steps, {memory_mb(pid, 'VmRSS'):.0f} MB",
                *screens,
            ]


if __name__ == "__main__":
    for with_page in (False, True):
        print(*measure(with_page=with_page), sep="\n")
