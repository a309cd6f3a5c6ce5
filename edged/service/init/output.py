"""Writing the configuration, never over a file unasked."""

import os
from pathlib import Path

from edged.errors import InputError
from edged.files import write_atomically


def check_output(path: Path, *, force: bool) -> None:
    """Refuse now what would fail after the listening."""
    if os.path.isdir(path):  # noqa: PTH112 (this one never raises)
        raise InputError(f"{path}: this is a folder; give --output the name of a file")
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110
        raise InputError(f"{path}: this is no ordinary file; give another --output")
    if os.path.lexists(path) and not force:
        raise _exists(path)
    folder = Path(os.path.realpath(path)).parent
    if not (os.access(folder, os.W_OK | os.X_OK) and folder.is_dir()):
        raise InputError(
            f"{path}: cannot write in {folder}; make that folder, or give another --output"
        )


def write_output(path: Path, text: str, *, force: bool) -> None:
    try:
        if force:
            write_atomically(Path(os.path.realpath(path)), text.encode())
        else:
            _create(path, text.encode())
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}; give another --output") from None


def _create(path: Path, data: bytes) -> None:
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except OSError:
        path.unlink()  # half a configuration might load
        raise


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists already; give another --output, or --force to replace it")
