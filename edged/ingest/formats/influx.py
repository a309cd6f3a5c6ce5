"""InfluxDB line protocol. A stream is the topic, the measurement, the tag values and the field."""

import re
from collections.abc import Iterator, Sequence

from edged.ingest.formats import marks
from edged.ingest.formats.channel import Channel, Format, Item
from edged.ingest.formats.documents import joined
from edged.ingest.formats.times import read_time
from edged.ingest.formats.values import PADDING
from edged.ingest.limits import LONGEST_NAME
from edged.ingest.readings import Readings

# Before Python 3.11.5, a possessive repeat of a group is wrong unless the group is atomic.
_KEY = r"(?>[^\\ ,=\n]++|\\.)++"
_VALUE = r'"(?>[^"\\]++|\\[\s\S])*+"|[^ ,"\r\n]++'
_SERIES = rf"(?>[^\\ ,\n]++|\\.)++(?>,{_KEY}={_KEY})*+"
_PAIR = rf"{_KEY}=(?:{_VALUE})"
_GOOD_LINE = rf"({_SERIES}) ++({_PAIR}(?>,{_PAIR})*+)(?: ++(-?[0-9]{{1,20}}))?[ \r]*+(?:\n|\Z)"
# A comment, a good line or a bad one.
_LINE = re.compile(rf"\s*+(?:#.*+|{_GOOD_LINE}|(.++))", re.ASCII)
_START = re.compile(rf"(?>\s*+#.*+)*+\s*+{_SERIES} ++{_KEY}=".encode())
_FIELD = re.compile(rf"({_KEY})=({_VALUE}),?")
_PART = re.compile(r"(?>[^\\,]++|\\.)++")
_TAG = re.compile(rf"({_KEY})=(.*)")
_ESCAPE = re.compile(r"\\([ ,=\\])")
_LETTERS = {"t": True, "T": True, "f": False, "F": False}


def looks_like(payload: bytes) -> bool:
    return _START.match(payload) is not None


def read(channel: Channel, payload: bytes, now: float) -> Sequence[Readings]:
    channel.check_count(max(payload.count(b"="), payload.count(b"\n")))
    text = payload.decode(errors="replace")
    if "\ufffd" in text and text.encode() != payload:
        channel.rules.drop("invalid_utf8", f"{channel.topic}: part of the payload is not text")
    return channel.collect(_items(channel, text.removeprefix("\ufeff").strip(PADDING)))


def series_path(measurement: object, tags: dict[str, object]) -> str:
    """Return the measurement, then the tags' values in the order of their keys."""
    return joined([measurement, *(tags[key] for key in sorted(tags))])[: LONGEST_NAME + 1]


def _items(channel: Channel, text: str) -> Iterator[Item]:
    for series, fields, stamp, bad in _LINE.findall(text):
        if bad:
            channel.rules.drop("malformed", f"{channel.topic}: a line is not line protocol")
        elif series:
            stem = channel.memory.get((series,)) or _stem(channel, series)
            time = read_time(int(stamp), channel.rules.zone) if stamp else None
            if marks.HINT.search(fields):
                found = {_unescaped(key): _value(one) for key, one in _FIELD.findall(fields)}
                good = marks.good_fields(channel, stem, found)
                yield from ((stem + key, value, time) for key, value in good.items())
                continue
            for key, value in _FIELD.findall(fields):
                if value[0] != '"':
                    yield stem + (_unescaped(key) if "\\" in key else key), _number(value), time


def _stem(channel: Channel, series: str) -> str:
    measurement, *parts = _PART.findall(series)
    tags = (pair for part in parts for pair in _TAG.findall(part))
    by_key: dict[str, object] = {_unescaped(key): _unescaped(value) for key, value in tags}
    stem = series_path(_unescaped(measurement), by_key) + "/"
    channel.remember((series,), stem, 2 * len(series))
    return stem


def _value(spelling: str) -> object:
    """Return text only for what is quoted, so that a number that is spoilt is still counted."""
    if spelling[0] == '"':
        return spelling[1:-1]
    value = _number(spelling)
    if isinstance(value, str):
        return {"true": True, "false": False}.get(value.lower(), value.encode())
    return value


def _number(spelling: str) -> object:
    if spelling[-1] in "iu":
        spelling = spelling[:-1]
    try:
        return spelling if "_" in spelling else float(spelling)
    except ValueError:
        return _LETTERS.get(spelling, spelling)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


FORMAT = Format(read)
