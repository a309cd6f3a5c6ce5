"""A link between one client and the broker, which a test can break in either direction."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, broker_port):
        self._broker_port = broker_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets = []
        self.connections = self.bytes = 0
        self.mend()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        self._open = False
        while self._sockets:
            with self._sockets.pop() as one, suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self.mute_broker_after = None
        """Once the client has said these bytes, it hears nothing more."""
        self._open = self.upstream = self._downstream = True

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if not self._open:
                    client.close()
                    continue
                broker = socket.create_connection(("127.0.0.1", self._broker_port))
                self._sockets += [client, broker]
                self.connections += 1
                for ends in ((client, broker, True), (broker, client, False)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, is_upstream):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if is_upstream and self.mute_broker_after and self.mute_broker_after in data:
                    self._downstream = False
                if self.upstream if is_upstream else self._downstream:
                    sink.sendall(data)
                    self.bytes += len(data)
            sink.shutdown(socket.SHUT_WR)
