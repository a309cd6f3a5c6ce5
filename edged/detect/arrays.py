"""Array types, and state that can be saved and put back."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
State = NDArray[Any]  # of a local statistic, in the precision that it chooses
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_CACHE_LINE = 64


def aligned_zeros(*shape: int) -> Singles:
    """Return zeros that start on a cache line, so that no vector of them straddles two."""
    size = 4 * math.prod(shape)
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(np.float32).reshape(shape)


class Restorable:
    """Saves the attributes named in `saved`. Those names are part of the checkpoint format."""

    saved: ClassVar[tuple[str, ...]] = ()

    def snapshot(self) -> dict[str, Any]:
        return {name.lstrip("_"): _copy(getattr(self, name)) for name in self.saved}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self.saved:
            present, stored = getattr(self, name), snapshot[name.lstrip("_")]
            if isinstance(present, Restorable):
                present.restore(stored)
            elif isinstance(present, np.ndarray) and np.shape(stored) == present.shape:
                present[...] = stored  # in place, since other objects hold views of it
            elif isinstance(present, np.ndarray) or type(stored) is not type(_copy(present)):
                raise ValueError(f"{name.lstrip('_')} has another shape or type")
            else:
                setattr(self, name, stored)


def _copy(value: Any) -> Any:
    if isinstance(value, Restorable):
        return value.snapshot()
    if isinstance(value, np.generic):  # an uncompiled kernel returns these for Python's numbers
        return value.item()
    return value.copy() if isinstance(value, np.ndarray) else value
