"""The incidents in the journal, for the listener's thread to read."""

import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from edged.service.journal import database
from edged.service.journal.records import Record
from edged.service.web.archive import Archive
from edged.service.web.protocol import Refused
from edged.units import parse_time


@dataclass(frozen=True, slots=True)
class Past:
    latest: Mapping[str, Record]
    """The open and the latest, oldest first. The file may not have them yet."""
    file: Path | None
    archive: Archive

    @property
    def caveat(self) -> str:
        only = "Only the latest incidents since the start are known, as there is no journal file."
        return "" if self.file else only

    def find(self, identity: str) -> Record | None:
        return self.latest.get(identity) or next(self._in_file(identity), None)

    def newest_first(self) -> Iterator[Record]:
        """An old incident that is still open comes among the latest."""
        yield from sorted(self.latest.values(), key=lambda one: parse_time(one["raised"]))[::-1]
        yield from (one for one in self._in_file() if one["id"] not in self.latest)

    def _in_file(self, identity: str | None = None) -> Iterator[Record]:
        try:
            if self.file and self.file.exists():
                yield from database.newest_first(self.file, identity)
        except (OSError, ValueError, sqlite3.Error) as error:
            raise Refused(503, f"The journal cannot be read: {error}.") from None
