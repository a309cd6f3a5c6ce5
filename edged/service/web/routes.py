"""A request in, the bytes of a response out."""

import asyncio
import re
from collections.abc import Callable, Mapping
from ipaddress import ip_address
from urllib.parse import urlsplit

from edged.messages import Payload, encode
from edged.service.health.problems import is_healthy
from edged.service.web import metrics
from edged.service.web.buttons import Buttons
from edged.service.web.page import Page
from edged.service.web.protocol import JSON, TEXT, Asked, Refused, response
from edged.service.web.screens import fleet, history, incident, overview, streams
from edged.service.web.status import Health

_HOST = re.compile(r"\[([^\]]*)|([^:]*)")
_REPLY_WITHIN_S = 8.0
_SCREENS: dict[str, Callable[[Health, float, Mapping[str, str]], Payload]] = {
    "/incident.json": incident.screen,
    "/streams.json": streams.list_screen,
    "/stream.json": streams.one_screen,
    "/history.json": history.screen,
    "/gateways.json": fleet.list_screen,
    "/gateway.json": fleet.one_screen,
}


class Routes:
    def __init__(
        self, *, local_only: bool, url: str | None = None, buttons: Buttons | None = None
    ) -> None:
        self._local_only, self._buttons = local_only, buttons
        self._names = ("", "localhost", urlsplit(url or "").hostname)
        self._page = Page(may_be_framed=buttons is None)

    async def answer(self, asked: Asked, health: Health, now: float) -> bytes:
        try:
            # A web site can point its own name at loopback, and then read us through a browser.
            if self._local_only and self._asks_for_a_foreign_name(asked):
                raise Refused(421, "Ask for this page as localhost, 127.0.0.1 or its http.url.")
            if (asked.method, asked.path) == ("POST", "/command") and self._buttons:
                return await _command(self._buttons, asked, now)
            if asked.method not in ("GET", "HEAD"):
                raise Refused(405, "This address is read-only.")
            answer = self._get(asked, health, now)
        except Refused as refusal:
            answer = refusal.response
        return answer[: answer.index(b"\r\n\r\n") + 4] if asked.method == "HEAD" else answer

    def _get(self, asked: Asked, health: Health, now: float) -> bytes:
        match asked.path:
            case "/":
                html = self._page.render(self._overview(health, now))
                return response(200, "text/html; charset=utf-8", html, self._page.policy)
            case "/page.json":
                return response(200, JSON, self._overview(health, now))
            case "/metrics":
                return response(200, metrics.CONTENT_TYPE, metrics.render(health, now))
            case "/healthz":
                problems = health.problems(now)
                healthy = is_healthy(problems)
                text = "ok\n" * healthy + "".join(f"{one.text}\n" for one in problems)
                return response(200 if healthy else 503, TEXT, text.encode())
            case path if path in _SCREENS:
                return response(200, JSON, encode(_SCREENS[path](health, now, asked.query)))
        raise Refused(404, "Not Found. There are /, /metrics and /healthz.")

    def _overview(self, health: Health, now: float) -> bytes:
        ours = {"buttons": self._buttons is not None, "page": self._page.digest}
        return encode(overview.screen(health, now) | ours)

    def _asks_for_a_foreign_name(self, asked: Asked) -> bool:
        found = _HOST.match(asked.headers.get("host", ""))
        host = (found[1] or found[2] or "").lower() if found else ""
        try:
            ip_address(host)  # any address will do: a tunnel may have brought the request here
        except ValueError:
            return host not in self._names and not host.endswith(".localhost")
        return False


async def _command(buttons: Buttons, asked: Asked, now: float) -> bytes:
    try:
        async with asyncio.timeout(_REPLY_WITHIN_S):
            reply = await asyncio.wrap_future(buttons.press(asked, now))
    except TimeoutError:
        raise Refused(503, "edged did not take the command in time. Try again.") from None
    return response(200 if reply["ok"] else 409, TEXT, reply["text"].encode(errors="replace"))
