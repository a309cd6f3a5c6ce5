"""Stand-ins on loopback for the services that notices go to."""

import email
import email.policy
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer

from tests.support.broker import wait_until


class _Server:
    def __init__(self, kind, handler):
        self.taken, self.closing = [], threading.Event()
        self._server = kind(("127.0.0.1", 0), handler)
        self._server.owner, self._server.daemon_threads = self, True
        self.host = f"127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


class _Request(BaseHTTPRequestHandler):
    def do_POST(self):
        hook = self.server.owner
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, hook.tries = hook.status, hook.tries + 1
        if status is None:
            with suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                while not hook.closing.wait(0.1):
                    self.wfile.write(b".")
            return
        if status == 200:
            hook.headers = self.headers
            hook.taken.append(body)
        self.send_response(status)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"{}")

    def log_message(self, *_):
        pass


class Webhook(_Server):
    """It answers with `status`. With None, its answer trickles for ever."""

    def __init__(self, status=200):
        super().__init__(ThreadingHTTPServer, _Request)
        self.status, self.tries, self.headers = status, 0, None

    def wait_for(self, title):
        def found():
            return next((one for one in self.taken[:] if title in one["title"]), None)

        return wait_until(found, what=lambda: f"{title!r} in {self.taken}")


class _Session(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 here\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                mail = email.message_from_bytes(data, policy=email.policy.default)
                self.server.owner.taken.append(mail)
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


class MailServer(_Server):
    def __init__(self):
        super().__init__(ThreadingTCPServer, _Session)
