"""The journal as the loop sees it. Its file is written on another thread, so no disk delays a step.

An entry stays in memory until the file and every reader have it. Until the file has, each
checkpoint holds it too, which keeps the two in step whenever the daemon is killed.
"""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from edged.files import TooNew
from edged.messages import Message, Payload, encode
from edged.service.background import in_background
from edged.service.journal import database
from edged.service.journal.records import (
    Cursor,
    Entry,
    Record,
    concerned,
    gateway_of,
    is_at_limits,
    with_message,
)
from edged.service.log import log, warn

MOST_WAITING_BYTES = 8 << 20
_LATEST, _KNOWN = 100, 5000
_RETRY_S = 5.0
_FIX = "make room on the disk, or set state_dir to a folder that edged may write"
_Written = tuple[int, int, dict[str, Cursor], bool]


class Journal:
    def __init__(self, folder: Path | None, name: str, wake: Callable[[], None]) -> None:
        self._path, self._wake = folder and database.path_in(folder, name), wake
        self.last = self.delivered = 0
        """The number of the last entry, and that up to which the broker has had them."""
        self.shed = 0
        self.records: dict[str, Record] = {}
        """Of the open incidents and the latest, oldest first."""
        self.known: dict[str, str] = {}
        """The monitor of many more incidents, by their id."""
        self.budgeted: Counter[str] = Counter()
        """How many incidents each of our own monitors has raised against its budget."""
        self._cleared: dict[str, None] = {}  # of the records, in the order of their ends
        self.retained: dict[str, Payload] = {}
        """The last payload on each retained topic."""
        self.cursors: dict[str, Cursor] = {}
        """Of the readers other than the broker, by name. It is replaced, and never changed."""
        self._stored_cursors = self.cursors
        self._waiting: list[Entry] = []
        self._bytes = self._stored = self._cursor = 0
        self._writing: Future[_Written] | None = None
        self._retry_at, self.failing = 0.0, False
        self._unread = self._set_aside = False
        self._load()

    @property
    def path(self) -> Path | None:
        return self._path

    def add(self, message: Message) -> None:
        if self._unread and not self.last:  # any number will do that the file cannot have reached
            self.last = self.delivered = self._stored = self._cursor = time.time_ns() // 10**6
        monitor, kind, said = message
        if kind == "incident" and said["state"] == "raised" and not gateway_of(monitor):
            self.budgeted[monitor] += not is_at_limits(said)
        self._take(Entry(self.last + 1, message.topic, encode(message.payload)), message)

    def undelivered(self) -> Iterator[Entry]:
        return self.after(self.delivered)

    def after(self, number: int) -> Iterator[Entry]:
        return (entry for entry in self._waiting if entry.number > number)

    def move(self, cursors: dict[str, Cursor]) -> None:
        self.cursors = cursors
        self._trim()

    def deliver_up_to(self, number: int) -> None:
        self.delivered = max(self.delivered, number)
        self._trim()

    def still_open(self) -> list[Record]:
        return [one for one in self.records.values() if not one["cleared"]]

    def open_in(self, monitor: str) -> list[Record]:
        return [one for one in self.still_open() if one["monitor"] == monitor]

    def latest_in(self, monitor: str) -> list[Record]:
        return [one for one in self.records.values() if one["monitor"] == monitor]

    def write(self, safe: int, now: float) -> None:
        """Start to bring the file up to the entry `safe`, which a checkpoint on the disk has."""
        if self._writing is not None:
            if not self._writing.done():
                return
            self._finish(self._writing, now)
        safe = min(safe, self.last)
        cursor = min(self.delivered, max(safe, self._stored))
        cursors = self.cursors
        if any(one.number > max(safe, self._stored) for one in cursors.values()):
            cursors = self._stored_cursors  # no reader may be ahead of the file
        is_same = cursor <= self._cursor and cursors is self._stored_cursors
        if (safe <= self._stored and is_same) or now < self._retry_at:
            return
        if (path := self._path) is None:
            self._stored, self._cursor, self._stored_cursors = safe, cursor, cursors
            return self._trim()
        entries = [one for one in self._waiting if self._stored < one.number <= safe]
        # A new file gets what memory has of the old one, at a moment when the two are in step.
        renewed = self._set_aside and safe == self.last
        records = list(self.records.values()) if renewed else []

        def store() -> _Written:
            database.store(path, entries, cursor, cursors, records)
            return safe, cursor, cursors, renewed

        self._writing = in_background(store, self._wake)

    def write_and_wait(self, safe: int, timeout_s: float) -> None:
        for _ in range(2):  # one write may be under way
            self._retry_at = 0.0
            self.write(safe, 0.0)
            with suppress(TimeoutError):
                if self._writing:
                    self._writing.exception(timeout_s)

    def snapshot(self) -> dict[str, Any]:
        entries = [list(one) for one in self._waiting if one.number > self._stored]
        places = {"last": self.last, "delivered": self.delivered}
        return places | {"entries": entries, "budgeted": dict(self.budgeted)}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take the entries that reached a checkpoint but not the file. Some have no number yet."""
        for number, topic, payload in saved["entries"]:
            if number is None or number > self.last:
                entry = Entry(number or self.last + 1, topic, payload)
                self._take(entry, Message.on(topic, json.loads(payload)))
        self.budgeted = Counter({key: int(n) for key, n in saved.get("budgeted", {}).items()})
        self.last = max(self.last, int(saved["last"]))
        self.deliver_up_to(int(saved["delivered"]))

    def _load(self) -> None:
        if self._path is None:
            return
        try:
            stored = database.load(self._path, _LATEST, _KNOWN)
            messages = [Message.on(one.topic, json.loads(one.payload)) for one in stored.entries]
            self.records = {record["id"]: record for record in stored.records}
            self._cleared = {key: None for key, one in self.records.items() if one["cleared"]}
        except Exception as error:  # a damaged file can hold anything
            self._give_up(error, "cannot read the journal")
            self._unread = self._path is not None and not self._set_aside
            return
        self.last = self._stored = stored.last
        self.delivered = self._cursor = stored.delivered
        self.cursors = self._stored_cursors = dict(stored.cursors)
        self.known = dict(stored.known) | {key: one["monitor"] for key, one in self.records.items()}
        self.retained = {one.topic: one.payload for one in messages if one.retain}
        self._waiting = list(stored.entries)
        self._trim()

    def _take(self, entry: Entry, message: Message) -> None:
        self.last = entry.number
        self._waiting.append(entry)
        self._bytes += len(entry.payload)
        if message.retain:
            self.retained[message.topic] = message.payload
        for identity in concerned(message):
            if record := with_message(self.records.get(identity), message):
                self.records[identity], self.known[identity] = record, message.monitor
                self._cleared.pop(identity, None)
                if record["cleared"]:
                    self._cleared[identity] = None
        for identity in list(self._cleared)[:-_LATEST]:
            del self.records[identity], self._cleared[identity]
        if len(self.known) > _KNOWN + len(self.records):
            del self.known[next(key for key in self.known if key not in self.records)]
        if self._bytes > MOST_WAITING_BYTES:
            self._shed()

    def _trim(self) -> None:
        done = min(self._stored, self.delivered, *(one.number for one in self.cursors.values()))
        self._keep([entry for entry in self._waiting if entry.number > done])

    def _keep(self, entries: list[Entry]) -> None:
        self._waiting, self._bytes = entries, sum(len(entry.payload) for entry in entries)

    def _shed(self) -> None:
        """Drop what a later entry says better, and then the oldest, until half the room is free."""
        before = sum(1 for _ in self.undelivered())
        latest = {entry.topic: entry for entry in self._waiting}
        # An acknowledgement is an update, and notices go on until they have read it.
        read = min((one.number for one in self.cursors.values()), default=self.last)
        self._keep(
            [
                one
                for one in self._waiting
                if one is latest[one.topic] or _is_news(one) or one.number > read
            ]
        )
        size, first = self._bytes, 0
        while size > MOST_WAITING_BYTES // 2 and first < len(self._waiting) - 1:
            size, first = size - len(self._waiting[first].payload), first + 1
        self._keep(self._waiting[first:])
        self.shed += before - sum(1 for _ in self.undelivered())
        warn(
            "too many messages wait for the broker or the disk: updates and the oldest are dropped"
        )

    def _finish(self, writing: Future[_Written], now: float) -> None:
        self._writing = None
        if isinstance(error := writing.exception(), Exception):
            self._retry_at, self.failing = now + _RETRY_S, True
            self._give_up(error, "cannot write the journal")
            return
        stored, self._cursor, self._stored_cursors, renewed = writing.result()
        self._set_aside &= not renewed
        self._stored = max(self._stored, stored)
        self._trim()
        if self.failing:
            log.info("the journal is being written again", file=str(self._path))
        self.failing = False

    def _give_up(self, error: Exception, what: str) -> None:
        """Go on in memory. A damaged file is put aside, and a newer release's is left alone."""
        path, fix = self._path, _FIX
        if isinstance(error, TooNew):
            self._path, fix = None, "upgrade edged, or move the file away"
        elif path is not None and database.is_damage(error):
            aside, self._set_aside = path.with_suffix(".damaged"), True
            fix = f"none is needed; a new one is begun, and the old one is kept as {aside.name}"
            with suppress(OSError):
                path.replace(aside)
                Path(f"{path}-journal").unlink()  # or it would be rolled back into the new one
        cause = getattr(error, "strerror", None) or str(error)
        fix = "close the program that has it open" if "locked" in cause else fix
        warn(f"{what}; watching goes on", file=str(path), cause=cause, fix=fix)


def _is_news(entry: Entry) -> bool:
    # Our own JSON has this spelling, and in a name its quotes would be escaped.
    return not entry.topic.endswith("/incidents") and b'"state":"updated"' not in entry.payload
