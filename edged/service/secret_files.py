"""Reading the files that hold passwords, keys and secret addresses."""

from pathlib import Path

from pydantic import SecretStr

from edged.errors import InputError

_LONGEST = 1 << 17


def read_bytes(key: str, path: Path, most: int) -> bytes:
    """`key` names the setting for the InputError, as in `[mqtt] ca_file`."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(
            f"{key}: cannot read {path}: {error.strerror}; "
            "check the path, and that the user who runs edged may read it"
        ) from None


def read_secret(key: str, path: Path) -> SecretStr:
    """Return a file's text, less the end of its last line."""
    try:
        text = read_bytes(key, path, _LONGEST).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{key}: {path} is not UTF-8; save it as that") from None
    return SecretStr(text.removesuffix("\n").removesuffix("\r"))
