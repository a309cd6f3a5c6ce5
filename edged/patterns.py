"""Patterns for the names of streams."""

import fnmatch
import re
from collections.abc import Iterable

_NEVER = re.compile("(?!)")


def any_of(patterns: Iterable[str]) -> re.Pattern[str]:
    """Return what matches a whole name if one of the patterns does."""
    # Brackets are common in the tags of a PLC, so only * and ? are special.
    choices = [fnmatch.translate(pattern.replace("[", "[[]")) for pattern in patterns]
    return re.compile("|".join(choices)) if choices else _NEVER
