"""A payload that is one number or one on/off word, named by its topic."""

from collections.abc import Sequence

from edged.ingest.formats.channel import Channel, Format, Refusal
from edged.ingest.formats.values import PADDING
from edged.ingest.readings import Readings


def read(channel: Channel, payload: bytes, now: float) -> Sequence[Readings]:
    if channel.own_name is None:
        return ()
    try:
        text = payload.decode().removeprefix("\ufeff").strip(PADDING)
    except UnicodeDecodeError:
        raise Refusal("invalid_utf8", "the payload is not text") from None
    if text[:1] == text[-1:] == '"':
        text = text[1:-1]
    return channel.collect([("", text, None)])


FORMAT = Format(read, takes_bare=True)
