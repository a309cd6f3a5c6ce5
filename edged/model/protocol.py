"""What every model provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.state import Saved, Schema


class Comparison(NamedTuple):
    """Some streams against their baselines, in their own units. NaN where it is not known."""

    value: Floats
    """The latest reading or, for a running total, its rate an hour."""
    expected: Floats
    """By the pinned baseline, if there is one."""
    spread: Floats
    """How far off is usual."""
    followed: Floats
    """How far the baseline that follows has left the pinned one."""
    widened: Floats
    """How many times as noisy it expects the stream to be."""


class Model(Saved, ABC):
    """What each stream is expected to read, and how far off is usual."""

    schema = Schema(pinned="pinned")

    readings: Floats
    """The latest of each stream."""

    def __init__(self, size: int) -> None:
        self.pinned = np.zeros(size, np.bool_)
        """The streams that are in a fault, which must not be learnt as normal."""
        self.totals = np.zeros(size, np.bool_)
        """The running totals, which are judged by their rate."""

    @abstractmethod
    def score(self, values: Floats, time: float, scores: Singles) -> tuple[int, int]:
        """Fill `scores[lane, stream]`, NaN for no evidence. Count the values, and those scored."""

    @abstractmethod
    def compare(self, streams: Integers) -> Comparison: ...

    @abstractmethod
    def relearn(self, streams: Integers, quieter: Flags, stuck: Flags) -> None:
        """Take these streams' next readings as normal. Some have become quieter, or stuck."""

    def nearest(self, expected: Floats, value: Floats) -> Floats:
        """Return all streams' expected values, but an angle's within half a turn of its value."""
        return expected

    def is_settling(self) -> Flags:
        """Say which streams get no score yet, as their normal is being taken."""
        return np.zeros_like(self.pinned)

    def stuck_for(self, streams: Integers) -> Floats:
        """Return for how many readings each has kept one value, if the model finds that unusual."""
        return np.zeros(streams.size)

    def are_linked(self, stream: int, others: Integers) -> bool:
        """Say whether the slow movement of a stream is tied to that of any of the others."""
        return False

    def pin(self, streams: Integers, readings: Integers) -> None:
        """Hear that so many of these streams' latest readings belong to a fault that goes on."""
        self.pinned[streams] = True

    def release(self, streams: Integers) -> None:
        self.pinned[streams] = False

    def suspect(self, streams: Integers) -> None:
        """Hear of all the streams that may be in a fault, whether they are pinned or not."""

    def adopt(self, streams: Integers) -> None:
        """Hear that the baseline that follows these streams is their normal from now on."""

    def lose_track(self, streams: Integers) -> None:
        """Hear that these streams' next readings do not continue their last ones."""

    def jumped(self, streams: Integers) -> Flags:
        """Say which of these pinned streams are smooth, and began their fault with a jump."""
        return np.zeros(streams.size, np.bool_)

    def leeway(self, streams: Integers) -> Floats:
        """Return how far from 0 these pinned streams' scores may stay when they are healthy."""
        return np.zeros(streams.size)

    def unlike_history(self, streams: Integers) -> Flags:
        """Say which of these pinned streams read as they never have, whatever their scores say."""
        return np.zeros(streams.size, np.bool_)
