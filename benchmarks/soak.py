"""Five million readings through 20 restarts of the broker and 20 kills of the daemon.

Run `python -m benchmarks.soak`. It takes about three minutes, needs Mosquitto, and fails unless
each injected fault gives exactly one `raised` and one `cleared`, and memory stays flat.

The broker's restarts come first, so that one process lives long enough to show a leak. The witness
has a lasting session on a broker that saves its state, so that it misses nothing itself.
"""

import json
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from tests.support.broker import MOSQUITTO, Broker, Listener, wait_until
from tests.support.daemon import Daemon
from tests.support.gateway import ALARM, START, STAT, life, write_bundle, write_config
from tests.support.wire import publish_packet, raw_publisher

STREAMS = [f"s{number}" for number in range(100)]
STEPS, CYCLE, ONSET, END = 50_000, 500, 100, 250  # one fault in each cycle
SHIFTED, SHIFT = 5, 5.0
RESTARTS = KILLS = 20
FIRST_KILL = 30_000
LEAD = 20  # steps that the plant may run ahead of the daemon
FLAT_MB = 3.0


def disruptions(random: np.random.Generator, count: int, first: int, last: int) -> set[int]:
    """Choose steps: a third as an alarm is raised, a third as it clears, a third anywhere."""
    cycles = random.choice(np.arange(first, last, CYCLE), count, replace=False)
    spans = [(ONSET + 2, ONSET + 25), (END + 10, END + 60), (0, CYCLE)]
    return {int(start + random.integers(*spans[n % 3])) for n, start in enumerate(cycles)}


def message(random: np.random.Generator, step: int) -> bytes:
    values = random.normal(size=len(STREAMS))
    if ONSET <= step % CYCLE < END:
        first = step // CYCLE * SHIFTED % len(STREAMS)
        values[first : first + SHIFTED] += SHIFT
    payload = {"time": START + step, **dict(zip(STREAMS, values.round(4).tolist(), strict=True))}
    return publish_packet("plant", json.dumps(payload).encode())


def step_of(payload: dict) -> int:
    return round(datetime.fromisoformat(payload["time"]).timestamp()) - START


def run(broker: Broker, daemon: Daemon, witness: Listener) -> tuple[list[float], int]:
    """Return the resident megabytes after each cycle, and the number of steps reported."""
    random, memory, reported = np.random.default_rng(1), [], set()
    restarts = disruptions(random, RESTARTS, 0, FIRST_KILL)
    kills = disruptions(random, KILLS, FIRST_KILL, STEPS)
    witness.client.message_callback_add(
        STAT, lambda _client, _data, stat: reported.add(step_of(json.loads(stat.payload)))
    )

    daemon.wait_for_log("connected to the broker")
    with ExitStack() as stack:
        plant, resumed = stack.enter_context(raw_publisher(broker.port)), 0
        for step in range(STEPS):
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
        wait_until(lambda: STEPS - 1 in reported)
    return memory, len(reported)


def main() -> int:
    if not MOSQUITTO:
        raise SystemExit("the soak needs Mosquitto; install it")
    began = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as name,
        Broker("persistence true", f"persistence_location {name}/") as broker,
        Listener(broker.port, ALARM, STAT, lasting_as="witness") as witness,
        redirect_stdout(None),  # the daemon's log
    ):
        write_bundle(Path(name), streams=STREAMS, h=400.0)  # a limit that noise never reaches
        with Daemon(write_config(Path(name), broker.port, jit=True)) as daemon:
            daemon.stop()  # a process that had to compile is larger than one that loads the cache
            daemon.start()
            memory, reported = run(broker, daemon, witness)

    heard = [(one.payload, one.dup) for one in witness.messages if not one.retain]
    # The broker marks its own repeats to the witness, as retained or duplicate. Others are edged's.
    kept = [data for n, (data, dup) in enumerate(heard) if not dup or data not in dict(heard[:n])]
    alarms = [json.loads(data) for data in kept]
    faults = STEPS // CYCLE
    changes = Counter((step_of(one) // CYCLE, one["state"]) for one in alarms)
    counts = [changes[fault, state] for fault in range(faults) for state in ("raised", "cleared")]
    lost, doubled = counts.count(0), sum(count - 1 for count in counts if count)
    whole = life(alarms) == [(state, n) for n in range(faults) for state in ("raised", "cleared")]
    settled, last = memory[4], memory[FIRST_KILL // CYCLE - 1]
    print(f"{STEPS * len(STREAMS):,} readings in {time.monotonic() - began:.0f} s")
    print(f"{RESTARTS} restarts of the broker, {KILLS} kills of the daemon, {faults} faults")
    print(f"steps reported: {reported:,} of {STEPS:,}")
    print(f"raised or cleared: {lost} lost, {doubled} doubled; in order, one id a fault: {whole}")
    print(
        f"resident memory: {settled:.1f} MB after {5 * CYCLE * len(STREAMS):,} readings, "
        f"{last:.1f} MB after {FIRST_KILL * len(STREAMS):,}, at most {max(memory):.1f} MB"
    )
    return int(bool(lost or doubled or not whole or max(memory) > settled + FLAT_MB))


if __name__ == "__main__":
    raise SystemExit(main())
