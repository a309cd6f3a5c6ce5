"""The metrics of one Sparkplug B message: their names, types, quality and values."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from edged.ingest.formats.channel import Channel, Item
from edged.ingest.formats.json_text import too_deep
from edged.ingest.formats.sparkplug_nodes import Device, Nodes
from edged.ingest.limits import LONGEST_NAME
from edged.ingest.readings import LARGEST_VALUE, Readings

_NOT_NUMBERS = frozenset([*range(12, 19), 20, 21, 33, 34])
"""Text, dates, files, data sets and property sets."""

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_ARRAY_CODES = dict(enumerate("bhiqBHIQfd", 22))
_BOOLEAN_ARRAY = 32
_GOOD = 192
_INTEGERS = ("int_value", "long_value")


class Metrics:
    """Reads one birth or data message of one device."""

    def __init__(self, nodes: Nodes, device: Device, channel: Channel, *, is_birth: bool) -> None:
        self.lacks_birth = False
        self._nodes, self._device, self._channel, self._is_birth = nodes, device, channel, is_birth
        self._count = 0

    def read(self, message: Any) -> Sequence[Readings]:
        depth = self._channel.rules.limits.max_depth
        batch = self._channel.collect(self._items(message.metrics, "", message.timestamp, depth))
        current = self._device.current
        for readings in batch:
            if not current.issuperset(readings.names):
                self._make_current(set(readings.names) - current)
        return batch

    def _items(self, metrics: Any, folder: str, sent: int, depth_left: int) -> Iterator[Item]:
        if not depth_left:
            raise too_deep()
        self._count_more(len(metrics))
        for metric in metrics:
            path = self._path(metric, folder)
            if path is None:
                self._refuse_unborn(f"alias {metric.alias}")
                continue
            kind, stamp = metric.WhichOneof("value"), metric.timestamp or sent
            datatype = self._device.datatypes.get(path) or metric.datatype
            if kind == "template_value" and not metric.is_historical:
                if not metric.template_value.is_definition:
                    members = metric.template_value.metrics
                    yield from self._items(members, f"{path}/", stamp, depth_left - 1)
            elif datatype in _NOT_NUMBERS or kind == "string_value":
                continue
            elif metric.is_historical:
                self._channel.refuse("historical", path)
            elif not datatype and kind in _INTEGERS:
                self._refuse_unborn(path)  # it may be signed
            elif metric.HasField("properties") and not _has_good_quality(metric):
                self._channel.refuse("bad_quality", path)
                self._release(path)
            else:
                value = _value_of(self._channel, metric, kind, datatype)
                time = stamp / 1000 if stamp else None
                if isinstance(value, tuple):
                    self._count_more(len(value))
                    yield from ((f"{path}/{place}", one, time) for place, one in enumerate(value))
                    continue
                if not (isinstance(value, int | float) and abs(value) < LARGEST_VALUE):
                    self._release(path)
                yield path, value, time

    def _path(self, metric: Any, folder: str) -> str | None:
        device = self._device
        if not metric.name:
            return device.aliases.get(metric.alias) if metric.HasField("alias") else None
        path: str = (folder + metric.name.decode(errors="replace"))[: LONGEST_NAME + 1]
        if self._is_birth:
            device.datatypes[path] = metric.datatype
            if metric.HasField("alias"):
                device.aliases[metric.alias] = path
            self._nodes.charge(device, path)
        return path

    def _count_more(self, count: int) -> None:
        self._count += count
        self._channel.check_count(self._count)

    def _refuse_unborn(self, what: str) -> None:
        self.lacks_birth = True
        self._channel.rules.drop(
            "no_birth",
            f"{self._channel.topic}: {what[:80]} came without a birth; "
            "restart the edge node, or set request_rebirth = true",
        )

    def _make_current(self, names: set[str]) -> None:
        self._device.current |= names
        for name in names:
            self._nodes.charge(self._device, name)
        self._nodes.changed()

    def _release(self, path: str) -> None:
        name = self._channel.rules.name(f"{self._channel.topic}/{path}")
        if name in self._device.current:
            self._device.current.remove(name)
            self._nodes.charge(self._device, name, -1)
            self._nodes.changed()


def _value_of(channel: Channel, metric: Any, kind: str | None, datatype: int) -> object:
    """Return a number, a tuple of numbers, or something that is neither.

    `kind` is the field that holds the value.
    """
    if kind is None or metric.is_null:
        return None
    value = getattr(metric, kind)
    if isinstance(value, bytes):
        return _array(channel, value, datatype)
    bits = _SIGNED_BITS.get(datatype)
    if bits and isinstance(value, int):
        # Some encoders extend the sign to the width of the field, and some stop at the type's.
        bits = min(bits, 32) if kind == "int_value" else bits
        half = 1 << bits - 1
        return (value + half) % (2 * half) - half
    return value


def _has_good_quality(metric: Any) -> bool:
    properties = metric.properties
    for key, mark in zip(properties.keys, properties.values, strict=False):
        if key == b"Quality" and not mark.is_null:
            return bool((mark.int_value or mark.long_value) == _GOOD)
    return True


def _array(channel: Channel, packed: bytes, datatype: int) -> object:
    if datatype == _BOOLEAN_ARRAY:
        count, bits = int.from_bytes(packed[:4], "little"), packed[4:]
        if count <= 8 * len(bits):
            channel.check_count(count)
            return tuple(bits[place // 8] >> 7 - place % 8 & 1 for place in range(count))
    code = _ARRAY_CODES.get(datatype)
    if code is None or len(packed) % struct.calcsize(code):
        return packed
    return struct.unpack(f"<{len(packed) // struct.calcsize(code)}{code}", packed)
