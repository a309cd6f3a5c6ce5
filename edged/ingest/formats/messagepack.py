"""MessagePack, read as the JSON that it stands for."""

from collections.abc import Sequence
from typing import Any

import msgpack

from edged.ingest.formats import documents
from edged.ingest.formats.channel import Channel, Format, Refusal
from edged.ingest.formats.json_text import too_deep
from edged.ingest.readings import Readings

_MAPS_AND_ARRAYS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_FLOAT_SIZES = {0xCA: 5, 0xCB: 9}


def looks_like(payload: bytes) -> bool:
    """Tell by the first byte. A lone integer is not told from junk."""
    return payload[0] in _MAPS_AND_ARRAYS or _FLOAT_SIZES.get(payload[0]) == len(payload)


def parse(channel: Channel, payload: bytes) -> Any:
    most = channel.rules.limits.max_values
    fields = 0

    def counted(branch: Any) -> Any:
        nonlocal fields
        fields += len(branch)
        channel.check_count(fields)
        return branch

    hook = counted if len(payload) > most else None
    try:
        return msgpack.unpackb(
            payload,
            strict_map_key=False,
            unicode_errors="replace",
            timestamp=1,  # as seconds
            list_hook=hook,
            object_hook=hook,
            max_array_len=min(most, len(payload)),
            max_map_len=min(most, len(payload)),
        )
    except msgpack.StackError:
        raise too_deep() from None
    except (ValueError, TypeError, OverflowError) as error:
        if len(payload) > most and "exceeds max_" in str(error):
            channel.check_count(len(payload))
        raise Refusal("malformed", "it is not MessagePack") from None


def read(channel: Channel, payload: bytes, now: float) -> Sequence[Readings]:
    return documents.read(channel, parse(channel, payload))


FORMAT = Format(read)
