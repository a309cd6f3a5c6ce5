"""What goes to a service, and what comes back. The courier's process imports little else."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Tone = Literal["info", "success", "warning", "failure"]
"""Apprise's kinds of notification, which many services show as a colour or an icon."""


class Line(NamedTuple):
    text: str
    link: str = ""
    matters: int = 1
    """How many it speaks of."""


class Notice(NamedTuple):
    title: str
    """It names no stream, since Apprise escapes a title for few services."""
    lines: Sequence[Line]
    """The most pressing first, as a service may have no room for the last."""
    link: str
    tone: Tone
    priority: str


class Outcome(NamedTuple):
    service: str = ""
    failure: str = ""
    """In our own words, which hold nothing of the address."""
