"""The journal's file. SQLite's own rollback journal keeps it whole through a power cut."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from edged.files import TooNew
from edged.messages import Message, encode
from edged.service.journal.records import Cursor, Entry, Record, concerned, with_message

VERSION = 1
MOST_BYTES = 32 << 20

# For each version, the statements that lead to the next. Version 0 is an empty file.
_MIGRATIONS = {
    0: (
        "CREATE TABLE entries (number INTEGER PRIMARY KEY, topic TEXT NOT NULL,"
        " retained INTEGER NOT NULL, payload BLOB NOT NULL)",
        "CREATE TABLE incidents (id TEXT PRIMARY KEY, monitor TEXT NOT NULL,"
        " open INTEGER NOT NULL, record BLOB NOT NULL)",
        "CREATE TABLE cursors (name TEXT PRIMARY KEY, number INTEGER NOT NULL, state BLOB)",
    )
}
_LATEST_RETAINED = "SELECT max(number) FROM entries WHERE retained GROUP BY topic"
_BUSY_S = 5.0


class Stored(NamedTuple):
    """What the daemon needs of the file when it starts."""

    last: int = 0
    delivered: int = 0
    entries: Sequence[Entry] = ()
    """Those that a cursor has not passed, and the latest on each retained topic."""
    records: Sequence[Record] = ()
    """The open ones and the latest, oldest first."""
    known: Sequence[tuple[str, str]] = ()
    """The ids of many more, each with its monitor."""
    cursors: Sequence[tuple[str, Cursor]] = ()
    """All but MQTT's, by name."""


def path_in(folder: Path, name: str) -> Path:
    return folder / f"{name}.journal.sqlite"


def is_damage(error: Exception) -> bool:
    """Tell a file that is no sound journal from a disk that is full, locked or away."""
    if isinstance(error, sqlite3.OperationalError):
        return error.sqlite_errorcode == sqlite3.SQLITE_ERROR  # such as a table that is missing
    return not isinstance(error, OSError | TooNew)


def load(path: Path, latest: int, known: int) -> Stored:
    if not path.exists():
        return Stored()
    with _opened(path, "rw") as file:
        if file.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("its pages do not add up")
        _migrate(file)
        rows = file.execute("SELECT name, number, state FROM cursors")
        cursors = {name: Cursor(number, state) for name, number, state in rows}
        delivered = cursors.pop("mqtt").number if "mqtt" in cursors else 0
        passed = [delivered, *(one.number for one in cursors.values())]
        entries = file.execute(
            "SELECT number, topic, payload FROM entries"
            f" WHERE number > ? OR number IN ({_LATEST_RETAINED}) ORDER BY number",
            (min(passed),),
        ).fetchall()
        records = file.execute(
            "SELECT record FROM incidents WHERE open OR rowid IN"
            " (SELECT rowid FROM incidents ORDER BY rowid DESC LIMIT ?) ORDER BY rowid",
            (latest,),
        ).fetchall()
        ids = file.execute(
            "SELECT id, monitor FROM incidents ORDER BY rowid DESC LIMIT ?", (known,)
        )
        return Stored(
            max([*passed, *(number for number, _, _ in entries)]),
            delivered,
            [Entry(*row) for row in entries],
            [json.loads(record) for (record,) in records],
            ids.fetchall()[::-1],
            list(cursors.items()),
        )


def store(
    path: Path,
    entries: Sequence[Entry],
    delivered: int,
    cursors: Mapping[str, Cursor],
    records: Sequence[Record] = (),
) -> None:
    """Add entries, and replace the cursors and these records, all or nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _opened(path, "rwc") as file:
        _migrate(file)
        for entry in entries:
            _add(file, entry)
        for record in records:
            _put(file, record)
        rows = [("mqtt", delivered, None), *((name, *one) for name, one in cursors.items())]
        file.execute("DELETE FROM cursors")
        file.executemany("INSERT INTO cursors VALUES (?, ?, ?)", rows)
        file.execute(
            "DELETE FROM entries WHERE retained AND number <= ?"
            f" AND number NOT IN ({_LATEST_RETAINED})",
            (delivered,),
        )
        _bound(file, min(number for _, number, _ in rows))


def records(path: Path) -> list[Record]:
    """Return every incident, oldest first."""
    with _opened(path, "rw") as file:  # SQLite falls back to reading alone
        if not _version(file):
            return []
        rows = file.execute("SELECT record FROM incidents ORDER BY rowid").fetchall()
    return [json.loads(record) for (record,) in rows]


def newest_first(path: Path, identity: str | None = None) -> Iterator[Record]:
    """Yield every incident, or that one. Only a few are in memory, and the writer never waits."""
    before, only = 1 << 62, "" if identity is None else "AND id = :id"
    while before:
        with _opened(path, "rw") as file:
            if not _version(file):
                return
            rows = file.execute(
                f"SELECT rowid, record FROM incidents WHERE rowid < :before {only}"
                " ORDER BY rowid DESC LIMIT 200",
                {"before": before, "id": identity},
            ).fetchall()
        yield from (json.loads(record) for _, record in rows)
        before = rows[-1][0] if rows else 0


@contextmanager
def _opened(path: Path, mode: str) -> Iterator[sqlite3.Connection]:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    with closing(sqlite3.connect(address, _BUSY_S, isolation_level=None, uri=True)) as file:
        # EXTRA also syncs the folder, without which a power cut may undo the last change.
        file.execute("PRAGMA synchronous = EXTRA")
        file.execute("PRAGMA cache_size = -256")  # in kB; or each scan of the file would take 2 MB
        file.execute("BEGIN")
        yield file
        file.execute("COMMIT")


def _version(file: sqlite3.Connection) -> int:
    (version,) = file.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise TooNew("journal", version, VERSION)
    return int(version)


def _migrate(file: sqlite3.Connection) -> None:
    for version in range(_version(file), VERSION):
        for statement in _MIGRATIONS[version]:
            file.execute(statement)
        file.execute(f"PRAGMA user_version = {version + 1}")


def _add(file: sqlite3.Connection, entry: Entry) -> None:
    message = Message.on(entry.topic, json.loads(entry.payload))
    row = entry.number, entry.topic, message.retain, entry.payload
    if not file.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?)", row).rowcount:
        return
    for identity in concerned(message):
        found = file.execute("SELECT record FROM incidents WHERE id = ?", (identity,)).fetchone()
        if record := with_message(found and json.loads(found[0]), message):
            _put(file, record)


def _put(file: sqlite3.Connection, record: Record) -> None:
    file.execute(
        "INSERT INTO incidents VALUES (?, ?, ?, ?)"
        " ON CONFLICT (id) DO UPDATE SET open = excluded.open, record = excluded.record",
        (record["id"], record["monitor"], not record["cleared"], encode(record)),
    )


def _bound(file: sqlite3.Connection, passed: int) -> None:
    """When the file is full, keep the latest half of it of incidents, and an eighth of entries."""
    pages, free, size = (
        file.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    if (pages - free) * size <= MOST_BYTES:
        return
    for table, column, spare, owner, share in (
        ("incidents", "record", "NOT open", "substr(monitor, 1, instr(monitor, '/'))", 2),
        ("entries", "payload", f"NOT retained AND number <= {passed:d}", "0", 8),
    ):
        # Each gateway's latest come first, so that one's flood takes none of another's past.
        file.execute(
            f"DELETE FROM {table} WHERE rowid IN (SELECT place FROM"
            " (SELECT place, sum(size) OVER (ORDER BY turn, place DESC) AS total FROM"
            f" (SELECT rowid AS place, length({column}) AS size,"
            f" row_number() OVER (PARTITION BY {owner} ORDER BY rowid DESC) AS turn"
            f" FROM {table} WHERE {spare})) WHERE total > ?)",
            (MOST_BYTES // share,),
        )
