"""Millions of readings through restarts of the broker and kills of the daemon.

Run `python -m benchmarks.soak [--outages N] [--kills N]`. With 20 of each it sends five million
readings in about three minutes, and it grows in proportion. It needs Mosquitto, and fails unless
each injected fault gives exactly one `raised` and one `cleared` incident, the journal agrees, and
memory stays flat. The faults come in pairs that overlap.

The broker's restarts come first, so that one process lives long enough to show a leak. The witness
has a lasting session on a broker that saves its state, so that it misses nothing itself.
"""

import argparse
import json
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import psutil

from edged.units import parse_time
from tests.support.broker import MOSQUITTO, Broker, Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import (
    ALARM,
    INCIDENT,
    START,
    STAT,
    life,
    recorded,
    write_bundle,
    write_config,
)
from tests.support.wire import publish_packet, raw_publisher

STREAMS = [f"s{number}" for number in range(100)]
CYCLE = 500
FAULTS = (100, 250), (180, 330)  # the start and end of each, in every cycle
SHIFTED, SHIFT = 5, 5.0
LEAD = 20  # steps that the plant may run ahead of the daemon
FLAT_MB = 3.0


@dataclass(frozen=True)
class Size:
    outages: int
    kills: int

    @property
    def first_kill(self) -> int:
        return CYCLE * max(3 * self.outages // 2, 6)

    @property
    def steps(self) -> int:
        return self.first_kill + CYCLE * 2 * self.kills


def disruptions(random: np.random.Generator, count: int, first: int, last: int) -> set[int]:
    """Choose steps: a third as an incident is raised, a third as one clears, a third anywhere."""
    cycles = random.choice(np.arange(first, last, CYCLE), count, replace=False)
    spans = [one for a, b in FAULTS for one in ((a + 2, a + 25), (b + 5, b + 40), (0, CYCLE))]
    return {int(start + random.integers(*spans[n % len(spans)])) for n, start in enumerate(cycles)}


def message(random: np.random.Generator, step: int) -> bytes:
    values = random.normal(size=len(STREAMS))
    for place, (start, end) in enumerate(FAULTS):
        first = (step // CYCLE * len(FAULTS) + place) * SHIFTED % len(STREAMS)
        values[first : first + SHIFTED] += SHIFT * (start <= step % CYCLE < end)
    payload = {"time": START + step, **dict(zip(STREAMS, values.round(4).tolist(), strict=True))}
    return publish_packet("plant", json.dumps(payload).encode())


def step_of(payload: dict) -> int:
    return round(parse_time(payload["time"])) - START


def run(broker: Broker, daemon: Daemon, witness: Listener, size: Size) -> tuple[list[float], int]:
    """Return the resident megabytes after each cycle, and the number of steps reported."""
    random, memory, reported = np.random.default_rng(1), [], set()
    restarts = disruptions(random, size.outages, 0, size.first_kill)
    kills = disruptions(random, size.kills, size.first_kill, size.steps)
    witness.client.message_callback_add(
        STAT, lambda _client, _data, stat: reported.add(step_of(json.loads(stat.payload)))
    )

    daemon.wait_for_log("connected to the broker")
    with ExitStack() as stack:
        plant, resumed = stack.enter_context(raw_publisher(broker.port)), 0
        for step in range(size.steps):
            plant.sendall(message(random, step))
            if step in restarts:
                broker.stop()
                broker.start()
                plant, resumed = stack.enter_context(raw_publisher(broker.port)), step
                wait_until(lambda: "as edged-gw " in broker.log and witness.subscribed.is_set())
                time.sleep(0.1)  # for its subscriptions
            elif step in kills:
                time.sleep(random.uniform(0, 0.01))
                daemon.kill()
                daemon.start().wait_for_log("connected to the broker")
                resumed = step
            elif step % 5 == 0 and step - LEAD > resumed + LEAD:
                wait_until(lambda wanted=step - LEAD: wanted in reported)
            if step % CYCLE == CYCLE - 1:
                memory.append(psutil.Process(daemon.process.pid).memory_info().rss / 1e6)
        wait_until(lambda: size.steps - 1 in reported)
    return memory, len(reported)


def heard_on(topic: str, witness: Listener) -> list[dict]:
    """The broker marks its own repeats to the witness, as retained or duplicate."""
    heard = [
        (one.payload, one.dup) for one in witness.messages if one.topic == topic and not one.retain
    ]
    kept = [data for n, (data, dup) in enumerate(heard) if not dup or data not in dict(heard[:n])]
    return [json.loads(data) for data in kept]


def fault_of(incident: dict) -> tuple[int, int]:
    """Return the cycle, and which of its faults has the stream that the incident blames."""
    group = STREAMS.index(incident["streams"][0]["name"]) // SHIFTED
    return step_of(incident) // CYCLE, group % len(FAULTS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outages", type=int, default=20)
    parser.add_argument("--kills", type=int, default=20)
    size = Size(**vars(parser.parse_args()))
    if not MOSQUITTO:
        raise SystemExit("the soak needs Mosquitto; install it")
    began = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as name,
        Broker("persistence true", f"persistence_location {name}/") as broker,
        Listener(broker.port, INCIDENT, ALARM, STAT, lasting_as="witness") as witness,
        redirect_stdout(None),  # the daemon's log
    ):
        write_bundle(Path(name), streams=STREAMS, h=400.0)  # a limit that noise never reaches
        with Daemon(write_config(Path(name), broker.port, jit=True)) as daemon:
            daemon.stop()  # a process that had to compile is larger than one that loads the cache
            daemon.start()
            memory, reported = run(broker, daemon, witness, size)
            daemon.stop()
            journal = recorded(Path(name))

    incidents, cycles = heard_on(INCIDENT, witness), size.steps // CYCLE
    faults, states = cycles * len(FAULTS), ("raised", "cleared")
    changes = Counter((*fault_of(one), one["state"]) for one in incidents)
    counts = [changes[key] for key in product(range(cycles), range(len(FAULTS)), states)]
    lost, doubled = counts.count(0), sum(count - 1 for count in counts if count)
    overlapping = [(state, n + k) for n in range(0, faults, 2) for state in states for k in (0, 1)]
    one_alarm_a_pair = [(state, n) for n in range(cycles) for state in states]
    whole = (life(incidents), life(heard_on(ALARM, witness))) == (overlapping, one_alarm_a_pair)
    ends = {one["id"]: one["reason"] for one in incidents if "reason" in one}
    agrees = ends == {one["id"]: one["reason"] for one in journal}
    settled, last = memory[4], memory[size.first_kill // CYCLE - 1]
    print(f"{size.steps * len(STREAMS):,} readings in {time.monotonic() - began:.0f} s")
    print(
        f"{size.outages} restarts of the broker, {size.kills} kills of the daemon, {faults} faults"
    )
    print(f"steps reported: {reported:,} of {size.steps:,}")
    print(f"raised or cleared: {lost} lost, {doubled} doubled; in order, one id a fault: {whole}")
    for one in incidents:
        if one["state"] in states and changes[*fault_of(one), one["state"]] > 1:
            print(f"  counted twice, at step {step_of(one)}: {json.dumps(one)}")
    print(f"the journal has {len(journal)} incidents; they are those that were published: {agrees}")
    print(
        f"resident memory: {settled:.1f} MB after {5 * CYCLE * len(STREAMS):,} readings, "
        f"{last:.1f} MB after {size.first_kill * len(STREAMS):,}, at most {max(memory):.1f} MB"
    )
    return int(bool(lost or doubled or not (whole and agrees) or max(memory) > settled + FLAT_MB))


if __name__ == "__main__":
    raise SystemExit(main())
