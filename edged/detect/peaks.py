"""Each lane's usual peak: the one yardstick that makes all lanes and streams alike.

Peaks are those of the running monitor, so they hold whatever the model gets wrong.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.state import Saved, Schema

BLOCKS = 56
"""A peak is kept for each of so many blocks of steps: days, once a stream is four weeks old."""
_USUAL = 0.9
"""The share of blocks whose peak is no more than usual. So a few faults do not move it."""

# A young stream's blocks begin this short and double, so that it is watched soon.
_SHORTEST = 8
_LEAST_BLOCKS = 6
_LARGEST = 6e4  # a float16

Ring = NDArray[np.float16]


class Peaks(Saved):
    schema = Schema(highest="highest", block="block", filled="_filled", steps="_steps")

    def __init__(self, lanes: int, size: int, day: float) -> None:
        """A day has so many steps."""
        self._day = max(day, _SHORTEST)
        first = math.ceil(self._day / 2 ** math.floor(math.log2(self._day / _SHORTEST)))
        self.highest = np.full((lanes, size), -1, np.float32)
        """In the present block. Negative if a lane has shown nothing."""
        self.block: Integers = np.full(size, first)
        """Each stream's steps in a block."""
        self.most: Floats = np.full((lanes, size), np.inf)
        """A higher peak is kept as this, so that a gross fault is no yardstick for the next."""
        self._filled, self._steps, self._first = np.zeros(size, np.int64), 0, first
        self._keep(np.full((BLOCKS, lanes, size), np.nan, np.float16))

    def start_from(self, ring: Ring, block: Integers) -> None:
        self.block[:], self._filled[:] = block, (~np.isnan(ring)).any(axis=1).sum(axis=0)
        self._keep(ring)

    def forget(self, streams: Integers) -> None:
        ring = self.ring.copy()
        ring[..., streams], self.highest[:, streams] = np.nan, -1
        self.block[streams], self._filled[streams] = self._first, 0
        self._keep(ring)

    def share(self, lanes: Integers, streams: Integers) -> None:
        """Give each of these lanes the highest of their peaks."""
        if streams.size:
            ring, (rows, columns) = self.ring.copy(), np.ix_(lanes, streams)
            ring[:, rows, columns] = np.fmax.reduce(ring[:, rows, columns], axis=1, keepdims=True)
            self.highest[rows, columns] = self.highest[rows, columns].max(axis=0)
            self._keep(ring)

    def disregard(self, streams: Integers) -> None:
        """Keep no peak of what has led to a real fault, or it would become a habit."""
        self.highest[:, streams] = -1

    def step(self, pinned: Flags, grows: bool = True) -> bool:
        """End a step. Say whether a block has ended with it.

        That of a `pinned` stream goes on, or its fault's beginning would excuse the rest.
        """
        self._steps += 1
        if self._steps < self._next:
            return False
        ends = (self._steps % self.block == 0) & ~pinned
        due = np.flatnonzero(ends & (self.highest.max(axis=0) >= 0))
        ring, peaks = self.ring.copy() if due.size else self.ring, self.highest[:, due]
        if due.size:
            most = np.fmin(self.most[:, due], _LARGEST)
            latest = np.where(peaks < 0, np.nan, np.minimum(peaks, most))
            ring[:, :, due] = np.concatenate([ring[1:, :, due], latest[None]])
            self.highest[:, due] = -1
            self._filled[due] += 1
        full = due[(self._filled[due] >= BLOCKS) & (self.block[due] < 0.7 * self._day) & grows]
        if full.size:
            ring[BLOCKS // 2 :, :, full] = np.fmax(ring[::2, :, full], ring[1::2, :, full])
            ring[: BLOCKS // 2, :, full], self._filled[full] = np.nan, BLOCKS // 2
            self.block[full] = np.minimum(2 * self.block[full], round(1.4 * self._day))
        self._keep(ring)
        return bool(due.size)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"ring": self.ring}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        check_peaks(snapshot["ring"], self.block, self.highest.shape)
        self._keep(snapshot["ring"])

    def _keep(self, ring: Ring) -> None:
        ring.flags.writeable = False  # which tells a checkpoint that it need write it once
        self.ring = ring
        """By block, lane and stream, the latest block last."""
        self._next = int((self._steps + self.block - self._steps % self.block).min(initial=1 << 62))


def usual_peaks(ring: Ring, tails: Floats) -> Singles:
    """Return each lane's usual peak, moved by a share of the way to its second highest.

    What has happened once may have been a fault. It is NaN until there are enough blocks.
    """
    ordered = np.moveaxis(ring, 0, -1).astype(np.float32, order="C")
    ordered.sort()
    last = BLOCKS - 1 - np.isnan(ordered).sum(axis=-1, keepdims=True)

    def at(places: NDArray[Any]) -> Singles:
        return np.take_along_axis(ordered, places.clip(0, BLOCKS - 1).astype(np.intp), -1)

    place = _USUAL * last
    usual = at(np.floor(place)) + place % 1 * (at(np.ceil(place)) - at(np.floor(place)))
    usual += tails[:, None, None] * np.maximum(at(last - 1) - usual, 0)
    return np.asarray(np.where(last + 1 >= _LEAST_BLOCKS, usual, np.nan)[..., 0], np.float32)


def highest_peaks(ring: Ring) -> Singles:
    enough = np.count_nonzero(~np.isnan(ring), axis=0) >= _LEAST_BLOCKS
    return np.asarray(np.where(enough, np.fmax.reduce(ring), np.nan), np.float32)


def check_peaks(ring: Ring, block: Integers, shape: tuple[int, ...]) -> None:
    fits = ring.dtype == np.float16 and ring.shape == (BLOCKS, *shape) and block.shape == shape[1:]
    if not (fits and block.dtype == np.int64 and (block > 0).all() and not (ring < 0).any()):
        raise ValueError("bad peaks")
