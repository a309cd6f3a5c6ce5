"""Sparkplug B written byte by byte from the specification's field numbers, without protobuf."""

import struct
from pathlib import Path

SAMPLES = Path(__file__).parents[1] / "ingest/formats/sparkplug_samples"
TIME_MS = 1773062400000
INT16, UINT64, DOUBLE, BOOLEAN, TEMPLATE = 2, 8, 10, 11, 19

_METRIC_FIELDS = {
    "name": 1,
    "alias": 2,
    "timestamp": 3,
    "datatype": 4,
    "historical": 5,
    "null": 7,
    "int": 10,
    "long": 11,
    "double": 13,
    "boolean": 14,
    "bytes": 16,
    "template": 18,
}


def field(number, value):
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    value = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def metric(**fields):
    """Return a metric as a field of a payload or of a template, which both number it 2."""
    return field(2, b"".join(field(_METRIC_FIELDS[key], value) for key, value in fields.items()))


def payload(*metrics, seq=None, time_ms=TIME_MS):
    return field(1, time_ms) + b"".join(metrics) + (b"" if seq is None else field(3, seq))


def recorded(encoder):
    """Return the topics and payloads that another project's encoder wrote."""
    lines = (SAMPLES / f"{encoder}.txt").read_text().splitlines()
    return [(topic, bytes.fromhex(digits)) for topic, digits in map(str.split, lines)]


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
