"""How a gateway or a monitor is, in one word."""

from typing import Literal, get_args

Tone = Literal[
    "absent",
    "alarm",
    "blind",
    "unknown",
    "partly",
    "problem",
    "paused",
    "waiting",
    "learning",
    "shelved",
    "ok",
]
TONES: tuple[Tone, ...] = get_args(Tone)
"""Worst first. Only a gateway of the fleet can be `absent` or `unknown`."""
