"""A small HTTP server on one thread, which no client can make costly.

It shares the interpreter with the processing loop. So it has no thread for each client, every
connection has one deadline for its whole life, and it rests in proportion to the work it has done.
"""

import asyncio
import errno
import socket
import threading
import time
from contextlib import suppress
from ipaddress import ip_address

from edged.errors import InputError
from edged.service.log import warn
from edged.service.web.buttons import Buttons
from edged.service.web.protocol import LONGEST_HEAD, Asked, Refused, parse
from edged.service.web.routes import Routes
from edged.service.web.status import Health, Status

MOST_CONNECTIONS = 32
DEADLINE_S = 10.0
_REST_PER_WORK = 9  # at most a tenth of a core
_LONGEST_REST_S = 1.0

_FIXES = {
    errno.EADDRINUSE: "stop the program that has the port, or choose another http.port",
    errno.EACCES: "choose an http.port of 1024 or more",
}


class WebServer:
    def __init__(
        self,
        host: str,
        port: int,
        status: Status,
        url: str | None = None,
        buttons: Buttons | None = None,
    ) -> None:
        """Listen at once. Port 0 takes any free one."""
        self._listener = listen(host, port)
        address, port = self._listener.getsockname()[:2]
        self.url = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
        self._routes = Routes(local_only=ip_address(address).is_loopback, url=url, buttons=buttons)
        self._health = Health(status, time.monotonic())
        self._loop = asyncio.new_event_loop()
        self._accepting = self._loop.create_task(self._accept())
        self._thread = threading.Thread(target=self._run, name="http", daemon=True)
        self._thread.start()

    def show(self, status: Status) -> None:
        """Serve this from now on. It never waits. Call it at least every 10 s."""
        self._health = Health(status, time.monotonic())

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._accepting.cancel)
        self._thread.join()
        self._loop.close()
        self._listener.close()

    def _run(self) -> None:
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._accepting)

    async def _accept(self) -> None:
        clients: list[asyncio.Task[None]] = []
        worked = time.thread_time()
        try:
            while True:
                try:
                    connection, _ = await self._loop.sock_accept(self._listener)
                except OSError:  # out of descriptors, or the client has already left
                    await asyncio.sleep(0.1)
                    continue
                clients = [client for client in clients if not client.done()]
                if len(clients) >= MOST_CONNECTIONS:
                    clients.pop(0).cancel()  # the slowest gives way, so idlers lock nobody out
                clients.append(self._loop.create_task(self._serve(connection)))
                await asyncio.sleep(0)  # a request that has come is answered before the rest
                before, worked = worked, time.thread_time()
                await asyncio.sleep(min(_REST_PER_WORK * (worked - before), _LONGEST_REST_S))
        finally:
            for client in clients:
                client.cancel()
            await asyncio.gather(*clients, return_exceptions=True)

    async def _serve(self, connection: socket.socket) -> None:
        with connection, suppress(OSError):  # a timeout is one too
            async with asyncio.timeout(DEADLINE_S):
                await self._loop.sock_sendall(connection, await self._answer(connection))
                # Closing with bytes unread would reset the connection and lose the answer.
                connection.shutdown(socket.SHUT_WR)
                await self._loop.sock_recv(connection, 4 * LONGEST_HEAD)

    async def _answer(self, connection: socket.socket) -> bytes:
        try:
            asked = await self._read(connection)
        except Refused as refusal:
            return refusal.response
        try:
            return await self._routes.answer(asked, self._health, time.monotonic())
        except Exception:
            warn("an HTTP request failed", exc_info=True)
            return Refused(500).response

    async def _read(self, connection: socket.socket) -> Asked:
        data = b""
        while piece := await self._loop.sock_recv(connection, LONGEST_HEAD):
            data += piece
            if asked := parse(data):
                return asked
            await asyncio.sleep(0.05)  # a trickle of bytes must not wake us for each one
        raise ConnectionAbortedError


def listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        # For `localhost`, IPv4 is what every client tries.
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family, backlog=4 * MOST_CONNECTIONS)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        fix = _FIXES.get(number, "set http.host to an address of this machine")
        raise InputError(f"[http]: cannot listen on {host} port {port}: {cause}; {fix}") from None
    listener.setblocking(False)
    return listener
