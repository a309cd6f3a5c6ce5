"""The page's commands: who may give them, and their way to the loop and back.

The password comes with each command, and there is no cookie. So a browser has nothing that it could
add by itself to a request that another site makes up.
"""

import hmac
import json
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pydantic import SecretStr

from edged.messages import Payload, encode
from edged.service.log import warn
from edged.service.web.protocol import JSON, Asked, Refused

WORDS = ("ack", "shelve", "unshelve", "accept", "false")
MOST_WRONG, WRONG_WITHIN_S = 10, 60.0

_PASSED_ON = ("command", "incident", "stream", "for", "by", "note")
_MOST_WAITING = 32


class Pressed(NamedTuple):
    monitor: str
    payload: bytes
    """As on `cmd`."""
    reply: Future[Payload]


class Buttons:
    def __init__(self, password: SecretStr, url: str | None, wake: Callable[[], None]) -> None:
        self._password, self._url, self._wake = password, url, wake
        self._wrong_at: deque[float] = deque(maxlen=MOST_WRONG)
        self._waiting: deque[Pressed] = deque()

    def press(self, asked: Asked, now: float) -> Future[Payload]:
        """Pass a command to the loop, or raise `Refused`. Cancelling the reply withdraws it."""
        if not self._is_from_our_page(asked):
            raise Refused(403, "Commands come only from edged's own page. Is http.url right?")
        keys = _keys(asked)
        self._check(keys.get("password"), now)
        command = {key: keys[key] for key in _PASSED_ON if key in keys}
        if command.get("command") not in WORDS or command.keys().isdisjoint(("incident", "stream")):
            raise Refused(400, f"The page can {', '.join(WORDS)}, an incident or a stream.")
        if len(self._waiting) >= _MOST_WAITING:
            raise Refused(503, "edged is not taking commands now.")
        pressed = Pressed(keys.get("monitor", ""), encode(command), Future())
        self._waiting.append(pressed)
        self._wake()
        return pressed.reply

    def take(self) -> Iterator[Pressed]:
        """For the loop, which has to give each its reply."""
        while self._waiting:
            pressed = self._waiting.popleft()
            if pressed.reply.set_running_or_notify_cancel():
                yield pressed

    def _is_from_our_page(self, asked: Asked) -> bool:
        headers = asked.headers
        if "sec-fetch-site" in headers:  # browsers send it only over TLS and to loopback
            return headers["sec-fetch-site"] == "same-origin"
        ours = headers.get("host"), urlsplit(self._url or "").netloc or None
        return "origin" not in headers or headers["origin"].partition("://")[2] in ours

    def _check(self, given: str | None, now: float) -> None:
        if len(self._wrong_at) == MOST_WRONG and now - self._wrong_at[0] < WRONG_WITHIN_S:
            raise Refused(429, "There were too many wrong passwords. Wait a minute.")
        right = self._password.get_secret_value().encode()
        if not hmac.compare_digest((given or "").encode(errors="replace"), right):
            self._wrong_at.append(now)
            warn("a command from the page had the wrong password")
            raise Refused(403, "The password is wrong.")


def _keys(asked: Asked) -> dict[str, str]:
    # No form can send this type, and a script of another site would have to ask us first.
    if asked.headers.get("content-type", "").partition(";")[0].strip().lower() != JSON:
        raise Refused(415)
    try:
        keys: Any = json.loads(asked.body)
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict) or not all(isinstance(one, str) for one in keys.values()):
        raise Refused(400)
    return keys
