"""The daemon's state on disk.

A checkpoint is written to `.new`, synced, and renamed into place, and the one before it is kept as
`.previous`. Once `.new` is written it survives our own death, so an alarm waits for no more than
that. The sync, which takes long on an SD card, only guards against a power cut.
"""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from edged.files import read_sealed, seal_in_pieces, sync_folder
from edged.service.log import log, warn

VERSION = 1
_RIGHT_OF_WAY_S = 0.01
_BUFFER = 1 << 20  # each system call has to win the interpreter back from the loop


class Checkpoints:
    def __init__(self, folder: Path | None, name: str, wake: Callable[[], None]) -> None:
        self.written = 0
        """The mark of the last checkpoint that has been written, or has failed."""
        self.busy = False
        self._path = folder / f"{name}.checkpoint" if folder else None
        self._wake = wake
        self._writer: threading.Thread | None = None
        self._in_file = threading.Event()
        self._failing = False

    def load(self) -> dict[str, Any] | None:
        """Return the newest checkpoint that is sound."""
        if self._path is None:
            log.warning(
                "no state is saved: a restart forgets the evidence and any undelivered alarm",
                fix="set state_dir in the configuration",
            )
            return None
        new, previous = _beside(self._path)
        with suppress(OSError, ValueError):  # a torn one is what a kill leaves
            content = _read(new)
            with suppress(OSError), new.open("rb") as file:
                os.fsync(file.fileno())
                _promote(self._path)
            return content
        for path in (self._path, previous):
            try:
                return _read(path)
            except FileNotFoundError:
                continue
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or str(error)
                log.warning("cannot use the checkpoint", file=str(path), cause=cause)
                if isinstance(error, ValueError):
                    with suppress(OSError):  # or it would become the previous one
                        path.replace(self._path.with_suffix(".unusable"))
        return None

    def save(self, snapshot: Callable[[], dict[str, Any]], mark: int) -> None:
        """Take a snapshot now, and write it in the background. Not while `busy`."""
        if self._path is None:
            self.written = mark
            return
        self.busy = True
        self._in_file.clear()
        self._writer = threading.Thread(
            target=self._write, args=(self._path, snapshot(), mark), daemon=True
        )
        self._writer.start()
        # Two busy threads would pass the interpreter to and fro while an alarm waits.
        self._in_file.wait(_RIGHT_OF_WAY_S)

    def wait(self, timeout_s: float) -> bool:
        """Wait for the writing to end, and say whether it has."""
        if self._writer:
            self._writer.join(timeout_s)
        return not self.busy

    def _write(self, path: Path, content: dict[str, Any], mark: int) -> None:
        new, _ = _beside(path)
        try:
            pieces = seal_in_pieces("checkpoint", VERSION, content)
            with _create(new) as file:
                file.writelines(pieces)
                file.flush()
                self.written = mark
                self._in_file.set()
                self._wake()
                os.fsync(file.fileno())
            _promote(path)
            if self._failing:
                log.info("checkpoints are being written again", file=str(path))
            self._failing = False
        except OSError as error:
            self._failing = True
            with suppress(OSError):
                new.unlink()
            warn(
                "cannot write the checkpoint; watching goes on",
                file=str(path),
                cause=error.strerror,
                fix="make room on the disk, or set state_dir to a folder that edged may write",
            )
        finally:
            self.written, self.busy = mark, False
            self._in_file.set()
            self._wake()


def _beside(path: Path) -> tuple[Path, Path]:
    return path.with_suffix(".new"), path.with_suffix(".previous")


def _read(path: Path) -> dict[str, Any]:
    return read_sealed(path, "checkpoint", VERSION)


def _create(path: Path) -> BinaryIO:
    try:
        return path.open("wb", _BUFFER)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("wb", _BUFFER)


def _promote(path: Path) -> None:
    new, previous = _beside(path)
    with suppress(FileNotFoundError):
        path.replace(previous)
    new.replace(path)
    sync_folder(path.parent)
