"""Keeping text from topics and files as text: in a line for people, or in a spreadsheet."""

import re
from collections.abc import Sequence

_LONGEST_NAME = 48
# A spreadsheet takes these for the start of a formula. Our reader removes one apostrophe.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "\t", "\r", "'")
# One that splits on semicolons or tabs begins cells there, and heeds no quotes further left.
_INNER_CELL = re.compile(r"""(?<=[;\t\r\n])(?= *[-=+@'"])""")


def printable(name: str, longest: int = _LONGEST_NAME) -> str:
    """Return a name that is safe in one line of text. A long one keeps its end."""
    short = name if len(name) <= longest else "…" + name[1 - longest :]
    return "".join(letter if letter.isprintable() else "?" for letter in short)


def list_names(
    names: Sequence[str], most: int = 8, count: int | None = None, longest: int = _LONGEST_NAME
) -> str:
    """Return the first few names as one line of text. `count` is how many there are in all."""
    rest = (count or len(names)) - most
    listed = ", ".join(printable(name, longest) for name in names[:most]) or "none"
    return f"{listed} and {rest:,} more" if rest > 0 else listed


def no_formula(text: str) -> str:
    text = _INNER_CELL.sub("'", text)
    return "'" + text if text.startswith(_NEEDS_APOSTROPHE) else text
