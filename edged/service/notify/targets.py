"""Each `[[notify]]` with its address read and checked. Nothing is sent yet."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from pydantic import SecretStr

from edged.errors import InputError
from edged.service.notify.courier import Courier
from edged.service.notify.settings import Notify
from edged.service.secret_files import read_secret

_ROUNDS = 50_000  # so that a key on the disk is no quick way to guess a password


@dataclass(frozen=True)
class Target:
    settings: Notify
    address: SecretStr
    label: str
    """Such as `notify[1] (ntfy)`, which is safe to show."""
    key: str
    """The name of its cursor in the journal. It follows the address, not the table's place."""


def load_targets(tables: Sequence[Notify], gateway: str) -> list[Target]:
    """Raise an InputError if any cannot be used."""
    if not tables:
        return []
    if find_spec("apprise") is None:
        raise InputError("[[notify]] needs an extra; install it with: pip install 'edged[notify]'")
    places = [f"notify[{number}]" for number in range(1, len(tables) + 1)]
    addresses = [*map(_address, tables, places)]
    outcomes = Courier([(address, None) for address in addresses]).wait()
    targets = []
    for index, (service, failure) in enumerate(outcomes):
        if failure:
            raise InputError(f"{places[index]}: {failure}")
        address = addresses[index]
        salt = f"{gateway}/{addresses[:index].count(address)}".encode()
        digest = hashlib.pbkdf2_hmac("sha256", address.get_secret_value().encode(), salt, _ROUNDS)
        label, key = f"{places[index]} ({service})", f"notify-{digest[:8].hex()}"
        targets.append(Target(tables[index], address, label, key))
    return targets


def _address(table: Notify, place: str) -> SecretStr:
    secret = read_secret(f"{place}.url_file", table.url_file) if table.url_file else table.url
    assert secret is not None
    address = secret.get_secret_value().strip()
    if not address or not address.isprintable():
        raise InputError(f"{place}: expected one address on one line; give each its own [[notify]]")
    return SecretStr(address)
