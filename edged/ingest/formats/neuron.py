"""Neuron's values and tags formats. A stream is the topic, the node, the group and the tag."""

from collections.abc import Iterator, Sequence
from typing import Any

from edged.ingest.formats.channel import Channel, Item
from edged.ingest.formats.documents import joined, object_format, objects, tag_items
from edged.ingest.formats.times import read_time
from edged.ingest.readings import Readings

_KEYS = frozenset({"node", "group", "timestamp"})


def looks_like(document: dict[str, Any]) -> bool:
    has_tags = isinstance(document.get("tags"), list) or {"values", "errors"} <= document.keys()
    return has_tags and document.keys() >= _KEYS


def read(channel: Channel, document: dict[str, Any]) -> Sequence[Readings]:
    return channel.collect(_items(channel, document))


def _items(channel: Channel, document: dict[str, Any]) -> Iterator[Item]:
    stem = joined([document.get("node"), document.get("group")])
    time = read_time(document.get("timestamp"), channel.rules.zone)
    values, failed = document.get("values"), document.get("errors")
    if not isinstance(values, dict):
        tags = [(joined([tag.get("name")]), tag) for tag in objects(channel, document.get("tags"))]
        values = {name: tag.get("value") for name, tag in tags if not tag.get("error")}
        failed = {name: tag for name, tag in tags if tag.get("error")}
    for name in failed if isinstance(failed, dict) else ():
        channel.refuse("bad_quality", f"{stem}/{name}")
    for name, value in values.items():
        if type(value) is float:
            yield f"{stem}/{name}", value, time
        else:
            yield from tag_items(f"{stem}/{name}", value, time)


FORMAT = object_format(read)
