"""The parts of a checkpoint that are large and seldom change. Each is written once, beside it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged import parts
from edged.files import Content, Reference, checksum, seal, sync_folder
from edged.parts import Part

_LARGE = 4096  # a block of the disk


def resolve(content: Content, folder: Path, names: set[str]) -> Content:
    """Return a checkpoint with its parts in place, and add their names to `names`.

    Raises an OSError or a ValueError if an array is lost. A `Part` is not read until it is needed.
    """

    def resolved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: resolved(item) for key, item in value.items()}
        if not isinstance(value, Reference):
            return value
        names.add(value.name)
        part = Part(folder / value.name)
        if value.lazy:
            return part
        array = part.read()
        array.flags.writeable = False
        return array

    return dict(resolved(content))


class SideFiles:
    """For each checkpoint: `detach`, `sync`, and then `commit` or `abandon`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._on_disk: set[str] | None = None
        self._committed: set[str] = set()  # what the last checkpoint refers to
        self._wanted: set[str] = set()
        self._fresh: set[str] = set()
        self._unsaved: dict[Part, Path] = {}
        # By id, which the array beside each name keeps from being used again.
        self._names: dict[int, tuple[NDArray[Any], str]] = {}
        self._names_before = self._names

    def load(self, content: Content) -> Content:
        names: set[str] = set()
        content = resolve(content, self.folder, names)
        self._committed = names
        return content

    def detach(self, content: Content) -> Content:
        """Write the parts that have no file, and return the content with references instead."""
        self._wanted, self._fresh, self._unsaved = set(), set(), {}
        self._names_before, self._names = self._names, {}
        try:
            return dict(self._detached(content))
        finally:
            self._names_before = {}

    def sync(self) -> None:
        for name in self._fresh:
            with (self.folder / name).open("rb+") as file:
                os.fsync(file.fileno())
        if self._fresh:
            sync_folder(self.folder)

    def commit(self) -> None:
        """Free the memory of what is written. Delete what the last two checkpoints do not need."""
        for part, path in self._unsaved.items():
            part.held = path
        if self._on_disk is None:  # a kill may have left some
            self._on_disk = {path.name for path in self.folder.glob("*")}
        needed = self._wanted | self._committed
        self._delete(self._on_disk - needed)
        self._on_disk, self._committed = needed, self._wanted
        self._fresh, self._unsaved = set(), {}

    def abandon(self) -> None:
        self._delete(self._fresh)
        self._fresh, self._unsaved, self._names = set(), {}, {}

    def _detached(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._detached(item) for key, item in value.items()}
        if isinstance(value, Part):
            path = value.held if isinstance(value.held, Path) else self._unsaved.get(value)
            if path is None:
                path = self._unsaved[value] = self.folder / self._write(value.read())
            self._wanted.add(path.name)
            return Reference(path.name, lazy=True)
        if isinstance(value, np.ndarray) and not value.flags.writeable and value.nbytes >= _LARGE:
            known = self._names.get(id(value)) or self._names_before.get(id(value))
            _, name = self._names[id(value)] = known or (value, self._write(value))
            self._wanted.add(name)
            return Reference(name, lazy=False)
        return value

    def _write(self, array: NDArray[Any]) -> str:
        data = seal(parts.FORMAT.kind, parts.VERSION, {"array": array})
        name = checksum(data)[:32]
        if name not in self._fresh and name not in (self._on_disk or self._committed):
            self._fresh.add(name)
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(data)
        return name

    def _delete(self, names: set[str]) -> None:
        for name in names:
            with suppress(OSError):
                (self.folder / name).unlink()
