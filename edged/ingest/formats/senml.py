"""SenML in JSON (RFC 8428). A stream is the topic, then the base name and the name."""

from collections.abc import Iterator, Sequence
from typing import Any

from edged.ingest.formats import json_text
from edged.ingest.formats.channel import Channel, Format, Item
from edged.ingest.formats.documents import objects
from edged.ingest.formats.values import judge
from edged.ingest.limits import LONGEST_NAME
from edged.ingest.readings import Readings

_FIRST_ABSOLUTE_TIME = 2**28
_BASES = frozenset({"bn", "bt", "bv", "bs"})
_FIELDS = _BASES | {"bu", "bver", "n", "u", "v", "vb", "vs", "vd", "s", "t", "ut"}


def looks_like(document: list[Any]) -> bool:
    first = document[0] if document else None
    return isinstance(first, dict) and ("bn" in first or ("n" in first and first.keys() <= _FIELDS))


def read_pack(channel: Channel, pack: object, now: float) -> Sequence[Readings]:
    return channel.collect(_resolve(channel, objects(channel, pack), now))


def read(channel: Channel, payload: bytes, now: float) -> Sequence[Readings]:
    return read_pack(channel, json_text.parse(channel, payload), now)


def _resolve(channel: Channel, records: list[dict[str, Any]], now: float) -> Iterator[Item]:
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0, "bs": 0}
    for record in records:
        if not _BASES.isdisjoint(record):
            base.update((key, record[key]) for key in _BASES.intersection(record))
        if "v" in record:
            value = _add(base["bv"], record["v"])
        elif "vb" in record:
            value = record["vb"]
        elif "s" in record:
            value = _add(base["bs"], record["s"])
        else:
            continue
        name = record.get("n", "")
        if not (isinstance(base["bn"], str) and isinstance(name, str)):
            channel.rules.drop("bad_name", f"{channel.topic}: a record's name is not text")
            continue
        yield base["bn"][: LONGEST_NAME + 1] + name, value, _time(base["bt"], record, now)


def _add(base: object, offset: object) -> object:
    """Return the sum, or else the part that is no usable number."""
    if base == 0:
        return offset
    first, second = judge(base), judge(offset)
    if isinstance(first, str):
        return base
    return offset if isinstance(second, str) else first + second


def _time(base: object, record: dict[str, Any], now: float) -> float | None:
    time = judge(_add(base, record["t"]) if "t" in record else base)
    if isinstance(time, str):
        return None
    return time if time >= _FIRST_ABSOLUTE_TIME else now + time


FORMAT = Format(read)
