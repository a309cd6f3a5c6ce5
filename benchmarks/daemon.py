"""The whole daemon through Mosquitto: CPU against plain paho, latency and start-up.

Run `python -m benchmarks.daemon`. It takes about two minutes, and needs Linux and Mosquitto.
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tables import Figure, figures, print_table
from edged.units import parse_time
from tests.support.broker import MOSQUITTO, Broker, Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import ALARM, STAT, STATUS, monitor_table, write_bundle, write_config
from tests.support.wire import publish_packet, raw_publisher

COMMAND = "edged/gw/plant/cmd"
EMPTY_SUBSCRIBER = """
import sys, paho.mqtt.client as mqtt
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda client, *_: client.subscribe("plant/#")
client.on_subscribe = lambda *_: print(flush=True)
client.on_message = lambda client, userdata, message: None
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def bare_numbers(streams: int, rounds: int, shifted: int = 0) -> list[bytes]:
    values = np.random.default_rng(1).normal(size=(rounds, streams))
    values[:, :shifted] += 10
    return [
        publish_packet(f"plant/sensor{stream}", b"%.4f" % value)
        for row in values.tolist()
        for stream, value in enumerate(row)
    ]


def documents(devices: int, fields: int, rounds: int) -> list[bytes]:
    values = np.random.default_rng(1).normal(size=(rounds, devices, fields)).round(4)
    names = [f"field{field}" for field in range(fields)]
    return [
        publish_packet(
            f"plant/device{device}", json.dumps(dict(zip(names, row, strict=True))).encode()
        )
        for one_round in values.tolist()
        for device, row in enumerate(one_round)
    ]


def send(port: int, packets: Sequence[bytes], count: int, rate: float) -> None:
    """Publish so many messages, evenly, with a write every 2 ms."""
    at_once, endless = max(1, round(rate * 0.002)), cycle(packets)
    with raw_publisher(port) as connection:
        began = time.monotonic()
        for sent in range(0, count, at_once):
            time.sleep(max(0, began + sent / rate - time.monotonic()))
            connection.sendall(b"".join(islice(endless, min(at_once, count - sent))))


def cpu_s(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def memory_mb(pid: int, field: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


class Rig:
    """A daemon on a broker, with a subscriber to its alarms."""

    def __init__(self, daemon: Daemon, port: int, listener: Listener) -> None:
        self.daemon, self.port, self.listener = daemon, port, listener
        self.pid = daemon.process.pid

    def cost_s(self, packets: Sequence[bytes], count: int, rate: float) -> float:
        """Return the daemon's CPU time for these messages."""
        before = cpu_s(self.pid)
        send(self.port, packets, count, rate)
        time.sleep(0.3)
        return cpu_s(self.pid) - before

    def status(self) -> dict:
        seen = len(self.listener.payloads(STATUS))
        return wait_until(lambda: self.listener.payloads(STATUS)[seen:])[0]


@contextmanager
def rig(streams: int, period_s: float, *settings: str, jit: bool = True) -> Iterator[Rig]:
    with (
        tempfile.TemporaryDirectory() as name,
        Broker(*settings) as broker,
        Listener(broker.port, STATUS, ALARM) as listener,
        redirect_stdout(None),  # the daemon's log
    ):
        write_bundle(Path(name), streams=streams, period_s=period_s)
        table = monitor_table(clock="arrival", more="commands = true")
        with Daemon(write_config(Path(name), broker.port, monitors=table, jit=jit)) as daemon:
            listener.wait_for(STATUS)
            yield Rig(daemon, broker.port, listener)


def paho_cost_s(packets: Sequence[bytes], count: int, rate: float) -> float:
    with Broker() as broker:
        command = [sys.executable, "-c", EMPTY_SUBSCRIBER, str(broker.port)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as subscriber:
            try:
                subscriber.stdout.readline()
                before = cpu_s(subscriber.pid)
                send(broker.port, packets, count, rate)
                time.sleep(0.3)
                return cpu_s(subscriber.pid) - before
            finally:
                subscriber.kill()


def cpu_rows() -> Iterator[Figure]:
    packets, count = bare_numbers(1000, 60), 60_000
    paho = paho_cost_s(packets, count, 10_000) / count
    with rig(1000, 0.1) as one:
        ours = one.cost_s(packets, count, 10_000) / count
        lost = count - one.status()["readings"]
    yield (
        "CPU per bare number, at 10,000 a second",
        f"{ours * 1e6:.1f} µs against {paho * 1e6:.1f} for empty paho, {lost} lost",
    )
    with rig(1000, 0.1) as one:
        ours = one.cost_s(documents(10, 100, 500), 5000, 1000) / 500_000
        lost = 500_000 - one.status()["readings"]
    yield "CPU per reading, with 100 in a JSON message", f"{ours * 1e6:.2f} µs, {lost} lost"


def top_load() -> float:
    """Return the messages a second that pass from a publisher, through the broker, into steps."""
    flood = b"".join(bare_numbers(1000, 100)) * 4
    with (
        rig(1000, 0.05, "max_queued_messages 0") as one,
        Listener(one.port, STAT) as stats,
        raw_publisher(one.port) as connection,
    ):
        began = time.monotonic()
        connection.sendall(flood + publish_packet(COMMAND, b"pause"))
        stats.wait_for(STAT, lambda stat: stat.get("paused"))
        took_s = time.monotonic() - began
        return one.status()["readings"] / took_s


def latency_rows() -> Iterator[Figure]:
    period_s, rate, delays = 0.05, top_load() / 2, []
    with rig(1000, period_s) as one:

        def note(client, _data, message) -> None:
            now, alarm = time.time(), json.loads(message.payload)
            if alarm["state"] == "raised":
                delays.append(now - parse_time(alarm["time"]) - period_s)
                client.publish(COMMAND, b"reset")  # so that it is raised again

        one.listener.client.message_callback_add(ALARM, note)
        send(one.port, bare_numbers(1000, 100, shifted=20), round(20 * rate), rate)
    median, p99 = np.percentile(delays, [50, 99]) * 1000
    yield (
        f"From a step's end to a subscriber's alarm, at half the top load ({rate:,.0f} a second)",
        f"median {median:.1f} ms, p99 {p99:.1f} ms, of {len(delays)} alarms",
    )


def share_at_1_hz(one: Rig) -> float:
    return one.cost_s(bare_numbers(1000, 10), 10_000, 1000) / 10


def light_rows() -> Iterator[Figure]:
    with rig(1000, 1.0, jit=False) as one:
        uncompiled = share_at_1_hz(one)
    with rig(1000, 1.0) as one:
        before = cpu_s(one.pid)
        time.sleep(12)
        yield "Idle", f"{(cpu_s(one.pid) - before) / 12:.2%} of a core"
        shares = f"{share_at_1_hz(one):.1%} of a core, or {uncompiled:.1%} without numba"
        yield "A bare number a second from each stream", shares
        starts = []
        for _ in range(3):
            one.daemon.stop()
            began = time.monotonic()
            one.daemon.start()
            starts.append(time.monotonic() - began)
        yield "From start to ready, once compiled", f"{statistics.median(starts):.2f} s"


def rows() -> list[Figure]:
    if not MOSQUITTO:
        raise SystemExit("the daemon's benchmarks need Mosquitto; install it")
    with rig(1000, 1.0):
        pass  # compiling for a cold cache must not count
    return [*cpu_rows(), *latency_rows(), *light_rows()]


if __name__ == "__main__":
    print_table(figures(rows()))
