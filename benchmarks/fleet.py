"""A hub with 1,000 simulated gateways, and the bytes that one real gateway sends over its bridge.

Run `python -m benchmarks.fleet`. It takes about six minutes, and needs Linux and Mosquitto.
"""

import json
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks.daemon import cpu_s, memory_mb
from benchmarks.page import time_answers
from edged.messages import encode
from tests.support.broker import Broker, Listener, alongside, chatter, free_port, wait_until
from tests.support.daemon import Daemon
from tests.support.fleet import (
    SUMMARY,
    central_broker,
    gateway_broker,
    hub_config,
    incident,
    listing,
    silent,
    status,
)
from tests.support.gateway import STATUS, write_config
from tests.support.relay import Relay
from tests.support.services import Webhook
from tests.support.statuses import fetch, fetch_json
from tests.support.wire import publish_packet, raw_publisher

GATEWAYS = [f"site{number:04}" for number in range(1000)]
STATUS_EVERY_S, INCIDENT_EVERY_S, SPAN_S, FLOOD_S = 5, 5, 60, 20
LEARNING = '[[monitor]]\nname = "plant"\nfalse_alarm_every = "7d"\nperiod = "1s"\n'
LEARNING += '[[monitor.source]]\ntopic = "plant/#"\n'


def packet(topic: str, payload: dict[str, object]) -> bytes:
    return publish_packet(f"edged/{topic}", encode(payload), retain=not topic.endswith("incident"))


def change(name: str, identity: str, state: str, start: float) -> bytes:
    step = 50 if state == "cleared" else 10
    said = incident(identity, state, step, start=start)
    still_open = listing(*[said] * (state != "cleared"), step=step, start=start)
    return packet(f"{name}/plant/incident", said) + packet(f"{name}/plant/incidents", still_open)


@contextmanager
def gateways(port: int, speaking: set[str]) -> Iterator[None]:
    """A tenth have an open incident, a tenth a silent stream. Every 5 s one comes or goes."""
    began = time.time()

    def speak(link: socket.socket, stop: threading.Event) -> None:
        for tick in count():
            slot, now = tick % (10 * STATUS_EVERY_S), time.time()
            due = [one for one in GATEWAYS[slot :: 10 * STATUS_EVERY_S] if one in speaking]
            link.sendall(b"".join(packet(f"{name}/status", status(now)) for name in due))
            turn, rest = divmod(tick, 10 * INCIDENT_EVERY_S)
            if not rest:
                state = "cleared" if turn % 2 else "raised"
                link.sendall(change(GATEWAYS[500 + turn // 2], "passing", state, began))
            if stop.wait(began + (tick + 1) / 10 - time.time()):
                return

    with raw_publisher(port) as link:
        for place, name in enumerate(GATEWAYS):
            link.sendall(packet(f"{name}/plant/incidents", listing(start=began - 100)))
            link.sendall(packet(f"{name}/plant/silent", silent(*["door"] * (place % 10 == 1))))
            link.sendall(change(name, "lasting", "raised", began) * (place < 100))
        with alongside(partial(speak, link)):
            yield


def flood(port: int) -> None:
    """Junk, statuses and new incidents from one gateway, at 20,000 messages a second."""
    with raw_publisher(port) as link:
        began = time.time()
        for tick in range(10 * FLOOD_S):
            junk = publish_packet("edged/site0999/plant/silent", b"{" * 300)
            junk += packet("site0999/status", status(time.time()))
            news = (change("site0999", f"n{tick}-{n}", "raised", began) for n in range(500))
            link.sendall(b"".join(junk + one for one in news))
            time.sleep(max(began + (tick + 1) / 10 - time.time(), 0))


def measure_hub(folder: Path, start: ExitStack) -> Iterator[str]:
    broker = start.enter_context(Broker("max_queued_messages 100000"))
    phone, port, speaking = start.enter_context(Webhook()), free_port(), set(GATEWAYS)
    tables = f'[http]\nport = {port}\n[[notify]]\nurl = "json://{phone.host}/"\n'
    witness = start.enter_context(Listener(broker.port, SUMMARY))
    start.enter_context(gateways(broker.port, speaking))
    pid = start.enter_context(Daemon(hub_config(folder, broker.port, tables))).process.pid
    url = f"http://127.0.0.1:{port}/"

    def rows() -> list[dict[str, object]]:
        del witness.messages[:-1]
        return [row for said in witness.payloads(SUMMARY)[-1:] for row in said["gateways"]]

    def in_state(state: str) -> int:
        time.sleep(0.2)
        return sum(row["state"] == state for row in rows())

    def cost(paths: dict[int, str]) -> str:
        """Ask for each path every so many seconds."""
        began, used = time.monotonic(), cpu_s(pid)
        for second in range(SPAN_S):
            for every, path in paths.items():
                if second % every == 0:
                    fetch(url + path)
            time.sleep(max(began + second + 1 - time.monotonic(), 0))
        share = (cpu_s(pid) - used) / (time.monotonic() - began)
        return f"{share:.1%} of a core, {memory_mb(pid, 'VmRSS'):.0f} MB"

    wait_until(lambda: in_state("online") == len(GATEWAYS))
    time.sleep(10)
    yield f"Following {len(GATEWAYS):,} gateways: {cost({})}"
    yield f"With the page open, and a scrape every 15 s: {cost({1: 'page.json', 15: 'metrics'})}"
    yield from time_answers(
        url,
        {
            "first screen": "page.json",
            "list of gateways": "gateways.json",
            "one gateway": "gateway.json?gateway=site0001",
            "history": "history.json",
            "metrics": "metrics",
        },
    )

    flooding = threading.Thread(target=flood, args=(broker.port,))
    used, began = cpu_s(pid), time.monotonic()
    flooding.start()
    time.sleep(FLOOD_S / 2)
    with raw_publisher(broker.port) as link:
        link.sendall(change("site0700", "amid", "raised", sent := time.time()))
        wait_until(lambda: any(x["name"] == "site0700" and x["open"] for x in rows()))
        delay_s = time.time() - sent
    flooding.join()
    share = (cpu_s(pid) - used) / (time.monotonic() - began)
    dropped = sum(fetch_json(url + "page.json")["dropped"].values())
    yield (
        f"While one floods: {share:.0%} of a core, {dropped:,} dropped, {in_state('online'):,} "
        f"online, and another's incident is on `fleet` after {delay_s:.1f} s"
    )

    told = len(phone.taken)
    speaking.clear()
    wait_until(lambda: in_state("quiet") == len(GATEWAYS), timeout=120)
    yield f"With every link down: {cost({})}, {len(phone.taken) - told} notices"
    has_numba = "llvmlite" in Path(f"/proc/{pid}/maps").read_text()
    yield f"Peak memory: {memory_mb(pid, 'VmHWM'):.0f} MB. numba is loaded: {has_numba}"


def measure_link(folder: Path, start: ExitStack) -> Iterator[str]:
    central = start.enter_context(central_broker(folder, "gw"))
    link = start.enter_context(Relay(central.port))
    local = start.enter_context(gateway_broker(folder, "gw", link.port))
    plant = start.enter_context(Listener(local.port, STATUS))
    start.enter_context(Daemon(write_config(folder, local.port, monitors=LEARNING)))
    start.enter_context(chatter(plant, {"plant/a": json.dumps({"temp": 20.5, "flow": 3})}))
    time.sleep(10)
    before, said = link.bytes, len(plant.messages)
    time.sleep(SPAN_S)
    a_day = 86400 / SPAN_S
    yield (
        f"One learning gateway's bridge, both ways, without TCP/IP headers: "
        f"{(link.bytes - before) * a_day / 1e6:.1f} MB a day, "
        f"in {(len(plant.messages) - said) * a_day:,.0f} statuses"
    )


if __name__ == "__main__":
    for measure in (measure_hub, measure_link):
        # Daemon prints its log when it ends.
        with tempfile.TemporaryDirectory() as name, redirect_stdout(None), ExitStack() as stack:
            lines = list(measure(Path(name), stack))
        print(*lines, sep="\n", flush=True)
