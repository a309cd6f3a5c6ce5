"""How kernels are compiled: by numba, beforehand or on first use, or not at all.

A kernel is a private function of its module and calls only kernels of that module, because
numba's cache does not notice edits in other files. Its source must also run as plain Python and
give the same results, so it keeps to one precision: constants in float32 arithmetic are float32,
and `np.float64` widens an element, which `float` does not do in numba.
"""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

PREBUILT = Path(__file__).with_name("machine_code")
"""Only the Debian package has this folder."""

_OFF = ("0", "f", "false", "n", "no", "off")
_waiting: dict[str, list[tuple[Callable[..., Any], dict[str, Any]]]] = {}
_lock = threading.Lock()


@cache
def compiled() -> bool:
    """Say whether kernels are compiled. The first call settles it for the process."""
    if os.environ.get("EDGED_JIT", "").lower() in _OFF:
        return False
    try:
        import_module("numba")
    except ImportError:
        return False
    return True


def _register(function: F, **options: Any) -> F:
    _waiting.setdefault(function.__module__, []).append((function, options))

    @wraps(function)
    def first_call(*args: Any) -> Any:
        _put_in_place(function.__globals__)
        return function.__globals__[function.__name__](*args)

    return cast(F, first_call)


def _put_in_place(module: dict[str, Any]) -> None:
    with _lock:
        # All at once, since another thread may call a kernel as soon as it is in place.
        waiting = _waiting.get(module["__name__"], ())
        module.update({one.__name__: _compile(one, how) for one, how in waiting})
        _waiting.pop(module["__name__"], None)


def kernels_of(module: ModuleType) -> list[Any]:
    """Return numba's dispatchers of a module, used yet or not, less those that are inlined."""
    _put_in_place(vars(module))
    dispatchers = filter(import_module("numba.extending").is_jitted, vars(module).values())
    return [one for one in dispatchers if one.targetoptions.get("inline") != "always"]


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> object:
    if not compiled():
        return function
    dispatcher = import_module("numba").njit(function, nogil=True, error_model="numpy", **options)
    # If no folder can be written, or numba has changed inside, compile at every start.
    with suppress(RuntimeError, ImportError, AttributeError):
        if PREBUILT.is_dir():
            prebuilt = import_module("edged.kernels.prebuilt")
            dispatcher._cache = prebuilt.PrebuiltCache(function, PREBUILT)
        else:
            dispatcher._cache = import_module("edged.kernels.cache").KernelCache(function)
    return dispatcher


def kernel(function: F) -> F:
    return _register(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _register(function, fastmath={"reassoc"})


def inlined(function: F) -> F:
    """A small part of a kernel, compiled into its callers."""
    return _register(function, inline="always")
