"""Kernels that were compiled when a package was built, for any processor of its architecture.

numba's own cache cannot be shipped: it wants a folder that it may write, and the same processor.
Here a file is named by what it was compiled from, and by no path or time.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from edged.kernels.cache import KernelCache

_DIGEST_BYTES = 32


class PrebuiltCache(NullCache):  # type: ignore[misc]
    """What is missing or damaged is left to the usual cache, which is not touched otherwise."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function, self._folder = function, folder

    def load_overload(self, signature: object, context: Any) -> object:
        with suppress(OSError):
            content = (self._folder / _name(self._function, signature)).read_bytes()
            digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest == hashlib.sha256(body).digest():
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(body))
        return self._usual.load_overload(signature, context)

    def save_overload(self, signature: object, result: object) -> None:
        self._usual.save_overload(signature, result)

    @cached_property
    def _usual(self) -> Any:
        try:
            return KernelCache(self._function)
        except RuntimeError:  # no folder can be written
            return NullCache()


def save(dispatcher: Any, folder: Path) -> None:
    """Keep all that this process has compiled of one kernel."""
    folder.mkdir(exist_ok=True)
    for signature, result in dispatcher.overloads.items():
        if result.library.has_dynamic_globals:
            raise ValueError(f"{dispatcher.__name__} holds addresses of this process")
        body, path = dumps(result._reduce()), folder / _name(dispatcher.py_func, signature)
        path.write_bytes(hashlib.sha256(body).digest() + body)


def _name(function: Callable[..., Any], signature: object) -> str:
    origin = sys.implementation.cache_tag, numba.__version__, _digest(inspect.getfile(function))
    key = hashlib.sha256(repr((origin, signature)).encode()).hexdigest()[:16]
    return f"{function.__module__}.{function.__name__}-{key}"


@cache
def _digest(source: str) -> str:
    return hashlib.sha256(Path(source).read_bytes()).hexdigest()
