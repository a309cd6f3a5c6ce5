"""numba's cache of compiled kernels, made safe against a power cut and a full disk.

numba neither syncs nor checks its files, and it writes an index before the code that it lists.
Left alone it would fail at every start on a torn file, or run an earlier release's code.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Whatever goes wrong costs a compilation and no more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(
            self._cache_file, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a torn pickle can raise any
            with suppress(OSError):
                self.flush()  # or a torn index would never be replaced
            return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(Exception):  # saving reads the index too
            super().save_overload(signature, result)


class _CheckedFiles:
    """Keeps with the code a checksum of it and of what it was compiled from."""

    def __init__(self, files: Any, source_stamp: object) -> None:
        self._files, self._origin = files, (numba.__version__, source_stamp)
        self.flush = files.flush

    def save(self, key: object, code: object) -> None:
        body = dumps(code)
        self._files.save(key, (self._checksum(key, body), body))

    def load(self, key: object) -> object:
        checksum, body = self._files.load(key) or (None, b"")
        return pickle.loads(body) if checksum == self._checksum(key, body) else None

    def _checksum(self, key: object, body: bytes) -> int:
        return zlib.crc32(body, zlib.crc32(repr((self._origin, key)).encode()))
