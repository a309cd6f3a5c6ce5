"""What a payload is decoded to."""

from collections.abc import Sequence
from typing import NamedTuple

LARGEST_VALUE = 1e20
"""Above every 64-bit integer, and below the 1e30 or 3.4e38 with which devices mark a failure."""


class Readings(NamedTuple):
    """One message's readings at one time.

    `values` are finite and line up with `names`. Messages of the same shape have equal `names`,
    so whatever is derived from them can be cached. `time` is the payload's own timestamp in
    seconds since the Unix epoch, if it has one.
    """

    names: tuple[str, ...]
    values: Sequence[float]
    time: float | None
