"""Writing files so that a crash leaves the old one or the new one, and telling a damaged one."""

import hashlib
import os
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from edged.errors import InputError

_LARGEST_FILE = 1 << 30
_ARRAY, _REFERENCE = 1, 2  # msgpack extension types
_BIN_32, _EXT_32, _LARGE = 0xC6, 0xC9, 1 << 16  # msgpack's markers from this size up
_ARRAY_TYPES = frozenset(
    {"|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f2", "<f4", "<f8"}
)


Content = dict[str, Any]


class TooNew(InputError):
    """The file is from a later release, and must be left as it is."""

    def __init__(self, kind: str, version: int, newest_version: int) -> None:
        super().__init__(
            f"the {kind} has format version {version}, which is newer than the version "
            f"{newest_version} that this edged reads; upgrade edged"
        )


@dataclass(frozen=True, slots=True)
class Reference:
    """Stands for an array that has a file of its own."""

    name: str
    """In hex."""
    lazy: bool
    """It is not read with the file that refers to it."""


@dataclass(frozen=True)
class Format:
    """One kind of sealed file."""

    kind: str
    version: int
    migrations: Mapping[int, Callable[[Content], Content]] = field(default_factory=dict)
    """For each older version, what turns its content into that of the next."""

    def read(self, path: Path) -> Content:
        """Return the content as today's version has it."""
        with path.open("rb") as file:
            size = min(os.fstat(file.fileno()).st_size, _LARGEST_FILE)
            version, content = _open(self.kind, self.version, file.read(size))
        try:
            for older in range(version, self.version):
                content = self.migrations[older](content)
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise InputError(f"the {self.kind}'s contents are damaged ({error!r})") from None
        return content


def write_atomically(path: Path, data: bytes) -> None:
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """Make a rename in this folder survive a power cut."""
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def seal(kind: str, version: int, content: dict[str, Any]) -> bytes:
    """Pack plain values and numpy arrays as msgpack, under a format name, version and checksum."""
    return b"".join(seal_in_pieces(kind, version, content))


def seal_in_pieces(kind: str, version: int, content: dict[str, Any]) -> list[bytes | memoryview]:
    """Return what `seal` joins. Large arrays are not copied, so they must not change meanwhile."""
    body, digest = list(_pieces(content)), hashlib.sha256()
    for piece in body:
        digest.update(piece)
    envelope = {"format": f"edged-{kind}", "version": version, "sha256": digest.hexdigest()}
    size = sum(map(len, body))
    if size < _LARGE:
        return [msgpack.packb({**envelope, "body": b"".join(body)})]
    return [_ending_in_bytes({**envelope, "body": b""}, size), *body]


def unseal(kind: str, newest_version: int, data: bytes) -> Content:
    """Undo `seal`, or raise an InputError that says what is wrong with the file."""
    return _open(kind, newest_version, data)[1]


def _open(kind: str, newest_version: int, data: bytes) -> tuple[int, Content]:
    if not data:
        raise InputError(f"the file is empty, not an edged {kind}")
    if msgpack.packb(f"edged-{kind}") not in data[:64]:
        raise InputError(f"not an edged {kind}")
    try:
        envelope = msgpack.unpackb(data)
        del data  # a checkpoint can be a good part of a gateway's memory
        version = envelope["version"]
        newer = version > newest_version
        if not newer and version >= 1 and checksum(envelope["body"]) == envelope["sha256"]:
            return int(version), dict(msgpack.unpackb(envelope["body"], ext_hook=_unpack_array))
    except (ValueError, TypeError, LookupError, msgpack.UnpackException):
        raise InputError(f"the {kind} is truncated or damaged") from None
    if newer:
        raise TooNew(kind, version, newest_version)
    raise InputError(f"the {kind} is damaged: its checksum does not match")


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    """Yield the bytes that msgpack would give, with each large array's own memory among them."""
    if isinstance(value, dict):
        packer = msgpack.Packer(default=_pack_array, autoreset=False)
        packer.pack_map_header(len(value))
        for key, item in value.items():
            packer.pack(key)
            if isinstance(item, dict | np.ndarray):
                yield packer.bytes()
                packer.reset()
                yield from _pieces(item)
            else:
                packer.pack(item)
        yield packer.bytes()
    elif isinstance(value, np.ndarray) and value.nbytes >= _LARGE and _storable(value):
        head = _ending_in_bytes([value.dtype.str, value.shape, b""], value.nbytes)
        yield struct.pack(">BIb", _EXT_32, len(head) + value.nbytes, _ARRAY) + head
        yield np.ascontiguousarray(value).data.cast("B")
    else:
        yield msgpack.packb(value, default=_pack_array)


def _ending_in_bytes(value: object, size: int) -> bytes:
    """Pack a value that ends in empty bytes, as if so many were to follow."""
    return bytes(msgpack.packb(value)[:-2] + struct.pack(">BI", _BIN_32, size))


def _storable(array: NDArray[Any]) -> bool:
    return array.dtype.str in _ARRAY_TYPES


def _pack_array(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Reference):
        return msgpack.ExtType(_REFERENCE, bytes([value.lazy]) + bytes.fromhex(value.name))
    if isinstance(value, np.ndarray) and _storable(value):
        return msgpack.ExtType(
            _ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()])
        )
    raise TypeError(f"cannot store {value!r}")


def _unpack_array(code: int, data: bytes) -> object:
    if code == _REFERENCE:
        return Reference(data[1:].hex(), lazy=bool(data[0]))
    dtype, shape, raw = msgpack.unpackb(data)
    if code != _ARRAY or dtype not in _ARRAY_TYPES:
        raise ValueError("unknown kind of array")
    return np.frombuffer(raw, dtype).reshape(shape).copy()
