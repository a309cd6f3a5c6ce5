"""The kinds of value that the tables of the configuration share."""

import math
import os
import re
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
)

from edged.units import parse_duration


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


def _seconds(value: object) -> float:
    return parse_duration(str(value))


def _seconds_or_never(value: object) -> float:
    try:
        return math.inf if value == "never" else _seconds(value)
    except ValueError as error:
        raise ValueError(f'{error}, or "never"') from None


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def is_name(text: str) -> bool:
    return re.fullmatch(r"\w[\w.-]{0,63}", text) is not None


def _name(text: str) -> str:
    if not is_name(text):
        raise ValueError(
            f"{text!r} cannot be part of a topic; use up to 64 letters, digits, '_', '-' and '.'"
        )
    return text


def _host(text: str) -> str:
    # The text is not shown, because a URL can hold a password.
    if not re.fullmatch(r"[\w.-]{1,253}|[0-9a-fA-F.]*(:[0-9a-fA-F.]*){2,7}(%\w+)?", text):
        raise ValueError(
            'expected only a host name or address, such as "127.0.0.1"; the port has its own key'
        )
    return text


def _spelled(value: object) -> object:
    if isinstance(value, str) and (not value or "\0" in value):
        raise ValueError("expected the name of a file or folder")
    return value


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context["folder"] if info.context else Path()
    return folder / os.path.expanduser(path)  # noqa: PTH111 (this one never raises)


def credential(name: str | Path) -> Path | None:
    """Return the file that systemd's `LoadCredential=` made under this name, if there is one."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, name) if folder and os.access(Path(folder, name), os.F_OK) else None


def _credential_first(path: Path, info: ValidationInfo) -> Path:
    return credential(path) or _beside_config(path, info)


Seconds = Annotated[float, BeforeValidator(_seconds)]
SecondsOrNever = Annotated[float, BeforeValidator(_seconds_or_never)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Name = Annotated[str, AfterValidator(_name)]
Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=0, le=65535), BeforeValidator(_not_boolean)]
File = Annotated[Path, BeforeValidator(_spelled), AfterValidator(_beside_config)]
SecretFile = Annotated[Path, BeforeValidator(_spelled), AfterValidator(_credential_first)]
