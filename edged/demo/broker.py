"""A real MQTT broker in Python, for the demo and for tests on a machine without Mosquitto."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from amqtt.broker import Broker

from edged.errors import RunError

_LOOPBACK = "127.0.0.1"  # amqtt's default is every interface
_TIMEOUT_S = 30.0


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker(port: int | None = None) -> Iterator[int]:
    """Run a broker on a thread, on loopback only, and give its port."""
    port = port or free_port()
    for name in ("amqtt", "transitions"):  # they report every client that leaves as an error
        logging.getLogger(name).setLevel(logging.CRITICAL)
    started: Future[None] = Future()
    stop: Future[None] = Future()
    thread = threading.Thread(target=lambda: asyncio.run(_serve(port, started, stop)), daemon=True)
    thread.start()
    if error := started.exception(_TIMEOUT_S):
        raise RunError(f"cannot start the embedded broker on port {port}: {error}")
    try:
        yield port
    finally:
        stop.set_result(None)
        thread.join(_TIMEOUT_S)


async def _serve(port: int, started: Future[None], stop: Future[None]) -> None:
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{_LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    try:
        broker = Broker(settings)
        await broker.start()
    except Exception as error:
        started.set_exception(error)
        return
    started.set_result(None)
    await asyncio.wrap_future(stop)
    await asyncio.wait([asyncio.create_task(broker.shutdown())], timeout=2)
