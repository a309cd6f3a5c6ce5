"""Arrays that never change, each kept in a file that is named by its checksum."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from edged.errors import InputError
from edged.files import Format, TooNew

VERSION = 1
FORMAT = Format("part", VERSION)


class Part:
    """It holds its array only until a checkpoint has given it a file."""

    __slots__ = ("held",)

    def __init__(self, held: NDArray[Any] | Path) -> None:
        self.held = held

    def read(self) -> NDArray[Any]:
        """Raise an OSError or a ValueError if its file is lost or damaged."""
        held = self.held  # once, since the checkpoint's thread may change it
        if not isinstance(held, Path):
            return held
        try:
            array: NDArray[Any] = FORMAT.read(held)["array"]
        except FileNotFoundError:
            raise InputError(f"{held}: the file is missing") from None
        except TooNew:
            raise
        except InputError as error:
            raise InputError(f"{held}: {error}") from None
        return array
