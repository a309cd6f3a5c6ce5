"""As much of HTTP as the listener needs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import parse_qsl

TEXT, JSON = "text/plain; charset=utf-8", "application/json"
LONGEST_HEAD = LONGEST_BODY = 16_384

_FIRST_LINE = re.compile(r"([A-Z]+) (/[^ ?]*)\??([^ ]*) HTTP/1\.[01]")
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_NOTHING_ALLOWED = "default-src 'none'"


class Refused(Exception):
    def __init__(self, code: int, advice: str = "") -> None:
        super().__init__(advice or f"{HTTPStatus(code).phrase}.")
        self.code = code

    @property
    def response(self) -> bytes:
        return response(self.code, TEXT, f"{self}\n".encode())


@dataclass(frozen=True, slots=True)
class Asked:
    method: str
    path: str
    query: Mapping[str, str]
    headers: Mapping[str, str]
    """By their names in lower case."""
    body: bytes


def parse(data: bytes) -> Asked | None:
    """Return None until the request is whole, or raise `Refused`."""
    end = _END_OF_HEAD.search(data, 0, LONGEST_HEAD)
    if end is None:
        if len(data) >= LONGEST_HEAD:
            raise Refused(431)
        return None
    first, *lines = re.split(r"\r?\n", data[: end.start()].decode("latin-1"))
    if (found := _FIRST_LINE.fullmatch(first)) is None:
        raise Refused(400)
    pairs = (line.partition(":") for line in lines)
    headers = {name.lower(): value.strip() for name, _, value in pairs}
    if not re.fullmatch(r"[0-9]{1,20}", length := headers.get("content-length", "0")):
        raise Refused(400)
    if int(length) > LONGEST_BODY:
        raise Refused(413)
    body = data[end.end() :][: int(length)]
    method, path, query = found.groups()
    asked = Asked(method, path, dict(parse_qsl(query)), headers, body)
    return asked if len(body) == int(length) else None


def response(code: int, content_type: str, body: bytes, policy: str = _NOTHING_ALLOWED) -> bytes:
    lines = [
        f"HTTP/1.1 {code} {HTTPStatus(code).phrase}",
        f"Content-Type: {content_type}",
        f"Content-Length: {len(body)}",
        f"Content-Security-Policy: {policy}",
        "X-Content-Type-Options: nosniff",
        "Cache-Control: no-store",
        "Allow: GET, HEAD",
        "Connection: close",
    ]
    return "\r\n".join([*lines, "", ""]).encode() + body
