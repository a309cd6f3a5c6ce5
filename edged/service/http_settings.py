"""The `[http]` table."""

import re
import socket
from contextlib import suppress
from typing import Annotated
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, SecretStr

from edged.errors import InputError
from edged.service.fields import Host, Port, SecretFile, Table
from edged.service.secret_files import read_secret

_EVERY_ADDRESS = ("0.0.0.0", "::")
_ADDRESS = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?", re.ASCII)


def _page_address(text: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(text)
        if _ADDRESS.fullmatch(text) and parts.hostname and parts.port != 0:
            return text.removesuffix("/") + "/"
    raise ValueError('expected the page\'s address, such as "https://example.org/edged/"')


class Http(Table):
    host: Host = "127.0.0.1"
    port: Port = 9410
    url: Annotated[str, AfterValidator(_page_address)] | None = None
    password_file: SecretFile | None = None

    def link(self, incident: str | None = None) -> str:
        """Return where an operator finds the page, or one incident on it."""
        host = socket.gethostname() if self.host in _EVERY_ADDRESS else self.host
        page = self.url or f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"
        return f"{page}?incident={quote(incident, safe='')}" if incident else page

    def read_password(self) -> SecretStr | None:
        """Return None if the buttons are off, or raise an InputError."""
        if self.password_file is None:
            return None
        # Nobody sees the blanks that an editor leaves, so nobody would type them.
        text = read_secret("[http] password_file", self.password_file).get_secret_value().strip()
        if not re.fullmatch(r"[^\r\n]{1,1000}", text):
            raise InputError(
                f"[http] password_file: {self.password_file} must hold the password, on one line"
            )
        return SecretStr(text)
