"""From the command's options and the environment to the `[mqtt]` table, without the password."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from edged.errors import InputError
from edged.service.config import Config, parse_config
from edged.service.init.toml_text import Value, lines
from edged.service.mqtt.settings import Mqtt

PASSWORD_VARIABLE = "EDGED_MQTT__PASSWORD"
_OPTIONS = "the options"


def broker_keys(flags: Mapping[str, Value | None], pairs: Sequence[str]) -> dict[str, Value]:
    keys = {key: value for key, value in flags.items() if value is not None}
    for key, equals, value in (pair.partition("=") for pair in pairs):
        if key == "password":
            raise InputError(
                "other users can read a command line; put the password in a file and give "
                f"--password-file, or set {PASSWORD_VARIABLE}"
            )
        if not equals or key not in Mqtt.model_fields:
            known = ", ".join(one for one in Mqtt.model_fields if one != "password")
            raise InputError(f"--mqtt takes KEY=VALUE, with one of these keys: {known}")
        keys[key] = value
    return keys


def settings(keys: Mapping[str, Value]) -> Config:
    """Return what a configuration with just these keys would be, or raise an InputError."""
    for key, value in keys.items():
        if os.environ.get(variable := f"EDGED_MQTT__{key.upper()}", str(value)) != str(value):
            raise InputError(
                f"the variable {variable} would override the {key} that you gave; unset it"
            )
    try:
        return parse_config("\n".join(["[mqtt]", *lines(keys)]), Path(_OPTIONS))
    except InputError as error:
        raise InputError(re.sub(rf"(?<={_OPTIONS}):\d+", "", str(error))) from None


def written_keys(mqtt: Mqtt, folder: Path) -> dict[str, Value]:
    """Return the table for a configuration in this folder."""
    host, port = mqtt.endpoint
    keys: dict[str, Value] = {"host": host, "port": port}
    for key, value in mqtt.model_dump(exclude_defaults=True, exclude={"password"}).items():
        if isinstance(value, Path):
            # By its bare name it can move with the configuration, and be a credential of systemd.
            beside = value.parent.resolve() == folder.resolve() and not value.name.startswith("~")
            keys[key] = value.name if beside else str(value)
        else:
            keys[key] = value
    return keys
