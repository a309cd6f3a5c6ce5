"""Change detection for many sensors at once, with a false-alarm rate that you choose.

The names in `__all__` are the whole library. Every module below this one is private and may
change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edged.bundle import load_bundle
    from edged.monitor import Monitor

__all__ = ["Monitor", "load_bundle"]
__version__ = "0.2.0"

_HOMES = {"Monitor": "edged.monitor", "load_bundle": "edged.bundle"}


def __getattr__(name: str) -> object:
    # Imported on first use: numba is slow to load, and `jit = false` must be read before it.
    if name not in _HOMES:
        raise AttributeError(f"module 'edged' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
