"""Cutting one of our messages down to what a broker takes. Its `count` still tells of all."""

import json
from collections.abc import Iterator
from contextlib import suppress

from edged.messages import Payload, encode

_LISTS = ("streams", "shelved", "incidents", "ignored", "problems", "gateways")
_WORDS = ("text", "note", "learning", "monitors")
_SHORTEST_TEXT = 60


def shorten(payload: bytes, room: int) -> bytes | None:
    """Return a form that fits, or None if there is none."""
    with suppress(ValueError, TypeError, AttributeError):  # it is not ours to cut
        for form in _ever_shorter(json.loads(payload)):
            if len(short := encode(form | {"shortened": True})) <= room:
                return short
    return None


def stands_for(heard: bytes | None, whole: bytes) -> bool:
    """Say whether a payload is this one, be it shortened."""
    if heard is None or heard == whole:
        return heard == whole
    return b'"shortened":true' in heard and shorten(whole, len(heard)) == heard


def _ever_shorter(whole: Payload) -> Iterator[Payload]:
    """Give up names first, then words, and only then open incidents."""
    most = max(len(part.get(key, ())) for part in (whole, *whole.get("open", ())) for key in _LISTS)
    while most > 1:
        most = most * 3 // 4
        yield _cut(whole, most, words=True)
    yield (bare := _cut(whole, 1, words=False))
    for first in range(1, len(bare.get("open", ())) + 1):
        yield bare | {"open": bare["open"][first:]}


def _cut(whole: Payload, most: int, *, words: bool) -> Payload:
    cut = whole | {key: whole[key][:most] for key in _LISTS if key in whole}
    if "open" in whole:
        cut["open"] = [_cut(one, most, words=words) for one in whole["open"]]
    for key in () if words else _WORDS:
        if isinstance(said := cut.get(key), dict):
            del cut[key]
        elif said and len(said) > _SHORTEST_TEXT:
            cut[key] = said[:_SHORTEST_TEXT] + "…"
    return cut
