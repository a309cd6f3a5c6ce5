"""What the user can copy into a command line or a configuration."""

import json
import shlex

from edged.text import printable
from edged.units import format_time

KEEP_LEARNING = "learn = true  # in its [[monitor]]"


def stream_rule(name: str, **keys: float) -> str:
    lines = (f"{key} = {value:.12g}" for key, value in keys.items())
    match = json.dumps(_pattern(name), ensure_ascii=False)
    return "\n".join(["[[monitor.stream]]", f"match = {match}", *lines])


def exclude(name: str) -> str:
    return f"--exclude={shlex.quote(_pattern(name))}"


def skip(start: float, end: float) -> str:
    return f"--skip {format_time(start)}..{format_time(end)}"


def duration(seconds: float) -> str:
    """Return one that an option takes, rounded down."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f}{unit}"
    return f"{max(seconds // 1, 1):.0f}s"


def _pattern(name: str) -> str:
    """What cannot be printed becomes a `?`, which matches any letter."""
    return printable(name, len(name))
