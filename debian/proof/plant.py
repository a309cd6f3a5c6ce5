"""The world around the daemon in the emulated machine: sensors, and a hook that takes notices."""

import json
import random
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from machine import sh, wait_until

_STREAMS = ("flow", "level", "speed", "temp")
_CLOCK = Path("/root/plant-time")  # so that it goes on after a reboot
_FIRST_TIME, _PERIOD_S = 1_700_000_000, 1


def publish(steps: int, shift: float = 0.0) -> None:
    """Send a message for each step, with its own time. The first stream is off by `shift`."""
    first = int(_CLOCK.read_text()) if _CLOCK.exists() else _FIRST_TIME
    noise, lines = random.Random(first), []
    for step in range(steps):
        values = {name: round(noise.gauss(0, 1), 3) for name in _STREAMS}
        values[_STREAMS[0]] += shift
        lines.append(json.dumps({"time": first + step * _PERIOD_S, **values}) + "\n")
    _CLOCK.write_text(str(first + steps * _PERIOD_S))
    sh("mosquitto_pub -t plant -q 1 -l", given="".join(lines))


def publish_until(what: str, steps: int, condition: Callable[[], object]) -> None:
    """Send so many healthy steps between one look and the next."""

    def look() -> object:
        publish(steps)
        return condition()

    wait_until(what, look)


def start_hook(port: int) -> list[str]:
    """Return a list that gets the body of each notice."""
    notices: list[str] = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            notices.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    server = HTTPServer(("127.0.0.1", port), Hook)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return notices
