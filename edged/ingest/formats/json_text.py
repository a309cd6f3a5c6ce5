"""Parses JSON, and mends the faults of small devices so that one field costs only itself."""

import json
import re
from typing import Any

from pydantic_core import from_json

from edged.ingest.formats.channel import Channel, Refusal
from edged.ingest.formats.values import PADDING

# What C's printf makes of a failed reading, and a comma left by a loop over fields.
_FAULT = r"(?<![\w.])(-?nan|-?inf|ovf)\b|(,)(?=\s*+[}\]])"
_MAY_HAVE_FAULT = re.compile(r"nan|inf|ovf|,\s*+[}\]]")
_STRING_OR_FAULT = re.compile(rf'"(?>[^"\\]++|\\.)*+"?|{_FAULT}', re.DOTALL)
# Python refuses an integer of thousands of digits, and its first forty are as far out of range.
_parse_leniently = json.JSONDecoder(strict=False, parse_int=lambda digits: int(digits[:40])).decode


def parse(channel: Channel, payload: bytes) -> Any:
    if len(payload) > channel.rules.limits.max_values:
        # Fields are counted before any memory is spent on them, so commas in text count too.
        channel.check_count(payload.count(b",") + 1)
        channel.check_count(payload.count(b"[") + payload.count(b"{") - 1)
    try:
        return from_json(payload, cache_strings="keys")  # four times as fast as `json`
    except ValueError as error:
        if "recursion limit" in str(error):
            raise too_deep() from None
        return _mend(channel, payload)


def too_deep() -> Refusal:
    return Refusal("too_deep", "it is nested deeper than max_depth")


def _mend(channel: Channel, payload: bytes) -> Any:
    text = payload.decode(errors="replace")
    is_text = text.encode() == payload
    text = text.removeprefix("\ufeff").strip(PADDING)
    if _MAY_HAVE_FAULT.search(text):
        text = _STRING_OR_FAULT.sub(_mended, text, 2 * channel.rules.limits.max_values)
    try:
        document = _parse_leniently(text)
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        if not is_text:
            raise Refusal("invalid_utf8", "the payload is not text") from None
        raise Refusal("malformed", f"it is not JSON at character {error.pos + 1}") from None
    if not is_text:
        channel.rules.drop("invalid_utf8", f"{channel.topic}: part of the payload is not text")
    return document


def _mended(found: re.Match[str]) -> str:
    not_finite, comma = found.groups()
    return "NaN" if not_finite else " " if comma else found[0]
