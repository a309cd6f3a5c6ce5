"""State that can be saved and put back, under keys that are part of the checkpoint's format."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Schema = dict[str, str]
"""From each key in the checkpoint to the attribute that holds it. Only the keys are a format."""


class Saved:
    schema: ClassVar[Schema] = Schema()

    def snapshot(self) -> dict[str, Any]:
        return {key: _copy(getattr(self, name)) for key, name in self.schema.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """A key that is nil, as a migration leaves what it cannot know, stays as at the start."""
        for key, name in self.schema.items():
            present, stored = getattr(self, name), snapshot[key]
            if stored is None:
                continue
            if isinstance(present, Saved):
                present.restore(stored)
            elif isinstance(present, np.ndarray) and np.shape(stored) == present.shape:
                present[...] = stored  # in place, since other objects hold views of it
            elif isinstance(present, np.ndarray) or type(stored) is not type(_copy(present)):
                raise ValueError(f"{key} has another shape or type")
            else:
                setattr(self, name, stored)


def carried(source: Any, target: Any, streams: NDArray[np.int64]) -> Any:
    """Return a snapshot of another width: the target's, with some streams from the source.

    The last axis of every array must be the stream. Whatever is no array comes from the source.
    """
    if isinstance(source, dict):
        return {key: carried(one, target[key], streams) for key, one in source.items()}
    if not isinstance(source, np.ndarray):
        return source
    merged = target.copy()
    merged[..., streams] = source[..., streams]
    return merged


def _copy(value: Any) -> Any:
    if isinstance(value, Saved):
        return value.snapshot()
    if isinstance(value, np.generic):  # an uncompiled kernel returns these for Python's numbers
        return value.item()
    return value.copy() if isinstance(value, np.ndarray) else value
