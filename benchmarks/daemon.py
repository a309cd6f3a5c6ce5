"""The whole daemon through Mosquitto: CPU against plain paho, latency, memory and start-up.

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
from datetime import datetime
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil

from tests.support.broker import MOSQUITTO, Broker, Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import ALARM, STAT, STATUS, monitor_table, write_bundle, write_config
from tests.support.wire import publish_packet, raw_publisher

Row = tuple[str, str, str, bool]
"""What, the measurement, the target, and whether it is met."""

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


def cpu_rows() -> Iterator[Row]:
    packets, count = bare_numbers(1000, 60), 60_000
    paho = paho_cost_s(packets, count, 10_000) / count
    with rig(1000, 0.1) as one:
        ours = one.cost_s(packets, count, 10_000) / count
        lost = count - one.status()["readings"]
    yield (
        "daemon CPU per bare number, 1,000 streams, 10,000 a second, against empty paho",
        f"{ours / paho:.2f} ({ours * 1e6:.1f} µs to {paho * 1e6:.1f}), {lost} lost",
        "1.1, none lost",
        ours <= 1.1 * paho and lost == 0,
    )
    with rig(1000, 0.1) as one:
        ours = one.cost_s(documents(10, 100, 500), 5000, 1000) / 500_000
        lost = 500_000 - one.status()["readings"]
    yield (
        "daemon CPU per reading, 100 in a JSON message, against paho's per message",
        f"{ours / paho:.3f} ({ours * 1e6:.2f} µs), {lost} lost",
        "0.05",
        ours <= 0.05 * paho and lost == 0,
    )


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


def latency_rows() -> Iterator[Row]:
    period_s, rate, delays = 0.05, top_load() / 2, []
    with rig(1000, period_s) as one:

        def note(client, _data, message) -> None:
            now, alarm = time.time(), json.loads(message.payload)
            if alarm["state"] == "raised":
                delays.append(now - datetime.fromisoformat(alarm["time"]).timestamp() - period_s)
                client.publish(COMMAND, b"reset")  # so that it is raised again

        one.listener.client.message_callback_add(ALARM, note)
        send(one.port, bare_numbers(1000, 100, shifted=20), round(20 * rate), rate)
    median, p99 = np.percentile(delays, [50, 99]) * 1000
    yield (
        f"step's close to alarm at a subscriber, at half the top load ({rate:,.0f} a second)",
        f"p99 {p99:.1f} ms, median {median:.1f} ms, of {len(delays)} alarms",
        "p99 20 ms",
        p99 < 20,
    )


def memory_row(one: Rig, streams: int, target_mb: int, how: str = "") -> Row:
    """The most that it holds through a fault, its alarm and its checkpoint."""
    at_start = memory_mb(one.pid, "VmHWM")
    Path(f"/proc/{one.pid}/clear_refs").write_text("5")  # resets the peak
    faulty = bare_numbers(streams, 1, shifted=streams // 10)
    for _ in range(100):
        send(one.port, faulty, streams, min(2 * streams, 40_000))
        if one.listener.payloads(ALARM):
            break
    one.listener.wait_for(ALARM)
    one.status()
    peak, usual = memory_mb(one.pid, "VmHWM"), memory_mb(one.pid, "VmRSS")
    measured = f"{usual:.0f} MB, {peak:.0f} at its peak, {at_start:.0f} while starting"
    what = f"resident memory, {streams:,} streams{how}"
    return what, measured, f"{target_mb} MB", peak <= target_mb


def share_row(what: str, share: float, target: float, note: str = "") -> Row:
    return what, f"{share:.2%} of a core{note}", f"{target:.1%}", share < target


def share_at_1_hz(one: Rig) -> float:
    return one.cost_s(bare_numbers(1000, 10), 10_000, 1000) / 10


def size_rows() -> Iterator[Row]:
    with rig(1000, 1.0) as one:
        before = cpu_s(one.pid)
        time.sleep(12)
        yield share_row("idle, 1,000 streams at 1 Hz", (cpu_s(one.pid) - before) / 12, 0.005)
        with_numba = f" ({share_at_1_hz(one):.2%} with numba)"
        yield memory_row(one, 1000, 180)
        starts = []
        for _ in range(3):
            one.daemon.stop()
            began = time.monotonic()
            one.daemon.start()
            starts.append(time.monotonic() - began)
        start_s = statistics.median(starts)
        yield "start to ready, warm cache", f"{start_s:.2f} s", "2 s", start_s < 2
    with rig(100_000, 2.5, "max_queued_messages 0") as one:
        yield memory_row(one, 100_000, 300)
    with rig(1000, 1.0, jit=False) as one:
        what = "without numba, 1,000 adaptive streams at 1 Hz"
        yield share_row(what, share_at_1_hz(one), 0.05, with_numba)
        yield memory_row(one, 1000, 70, ", without numba")


def rows() -> list[Row]:
    if not MOSQUITTO:
        raise SystemExit("the daemon's benchmarks need Mosquitto; install it")
    with rig(1000, 1.0):
        pass  # compiling for a cold cache must not count
    return [*cpu_rows(), *latency_rows(), *size_rows()]


if __name__ == "__main__":
    for what, measured, target, met in rows():
        print(f"{'met   ' if met else 'MISSED'} {what}: {measured} (target {target})")
