"""The curves that the page draws: each monitor's recent ones, and each incident's for good.

The loop hands over frames, another thread writes them, and the listener's thread reads them.
"""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from edged.curves import Curves, Frame, around, cut, merged, thinned
from edged.service.background import in_background
from edged.service.journal.records import Record
from edged.service.log import warn
from edged.service.web import curve_files
from edged.units import parse_time
from edged.watch import Watch

KEPT_STREAMS = 12
"""Of an incident. The others have curves only for as long as the recent ones reach back."""

_MOST_FRAMES, _MOST_IN_MEMORY = 400, 100
_BYTES_A_SECOND = 300  # 26 MB a day, for the sake of an SD card
_SOONEST_SAVE_S, _TIMEOUT_S = 300.0, 5.0


def span_of(record: Record, period_s: float, now: float) -> tuple[float, float]:
    """Return the times between which an incident's curves are shown."""
    began = min(parse_time(one["since"]) for one in record["streams"][:KEPT_STREAMS])
    ended = parse_time(record["cleared"]) if record["cleared"] else now
    return around(began, max(ended, began), period_s)


class Archive:
    def __init__(self, folder: Path | None, records: Iterable[Record], now: float) -> None:
        """`records` are those whose curves were kept before, if at all."""
        self._folder = folder
        self._curves: dict[str, Curves] = {}
        self._seen = {one["id"]: (one["state"], one["time"]) for one in records if one["cleared"]}
        self._unsaved: dict[str, tuple[Frame, ...]] = {}  # by incident
        self._writing: Future[None] | None = None
        self._handed_over = self._unsaved.copy()
        self._saved_at = now

    def follow(self, watches: Iterable[Watch]) -> dict[str, tuple[Frame, ...]]:
        """Have these monitors' steps taken from now on. Return their frames so far."""
        before, self._curves = self._curves, {}
        for watch in watches:
            curves = before.get(watch.name)
            if curves is None or curves.period_s != watch.period_s:
                curves = Curves(watch.period_s, curves.frames() if curves else self._read(watch))
            self._curves[watch.name] = curves
            watch.trace(curves)
        return {name: curves.frames() for name, curves in self._curves.items()}

    def keep(
        self, records: Iterable[Record], frames: Mapping[str, tuple[Frame, ...]], now: float
    ) -> None:
        """Take the curves of the incidents that have news, and save what is due."""
        before, self._seen = self._seen, {}
        for record in records:
            identity, monitor = record["id"], record["monitor"]
            self._seen[identity] = news = record["state"], record["time"]
            if before.get(identity) != news and (recent := frames.get(monitor)):
                span = span_of(record, self._curves[monitor].period_s, recent[-1].time)
                names = [one["name"] for one in record["streams"][:KEPT_STREAMS]]
                earlier = self._unsaved.pop(identity, ())
                self._unsaved[identity] = _joined(earlier, cut(recent, names, *span))
        for identity in list(self._unsaved)[:-_MOST_IN_MEMORY]:
            del self._unsaved[identity]
        size = sum(frame.table.nbytes for recent in frames.values() for frame in recent)
        is_due = now - self._saved_at >= max(_SOONEST_SAVE_S, size / _BYTES_A_SECOND)
        self._save(frames if is_due else {}, now)

    def of_incident(self, identity: str) -> tuple[Frame, ...]:
        unsaved = self._unsaved.get(identity, ())
        if self._folder is None:
            return unsaved
        return merged(curve_files.read(curve_files.of_incident(self._folder, identity)), unsaved)

    def close(self) -> None:
        self._wait()
        self._save({name: curves.frames() for name, curves in self._curves.items()}, math.inf)
        self._wait()

    def _read(self, watch: Watch) -> tuple[Frame, ...]:
        folder = self._folder
        return curve_files.read(curve_files.of_monitor(folder, watch.name)) if folder else ()

    def _save(self, recent: Mapping[str, tuple[Frame, ...]], now: float) -> None:
        if self._writing is not None:
            if not self._writing.done():
                return
            if error := self._writing.exception():
                warn("saving curves has failed; watching goes on", cause=repr(error))
            for identity, frames in self._handed_over.items():
                if self._unsaved.get(identity) is frames:
                    del self._unsaved[identity]
            self._writing, self._handed_over = None, {}
        if (folder := self._folder) is None or not (recent or self._unsaved):
            return
        incidents = self._handed_over = dict(self._unsaved)
        self._saved_at = now if recent else self._saved_at

        def write() -> None:
            for identity, frames in incidents.items():
                path = curve_files.of_incident(folder, identity)
                curve_files.write(path, _joined(curve_files.read(path), frames))
            for monitor, frames in recent.items():
                curve_files.write(curve_files.of_monitor(folder, monitor), frames)
            curve_files.prune(folder)

        self._writing = in_background(write, lambda: None)

    def _wait(self) -> None:
        with suppress(TimeoutError):
            if self._writing:
                self._writing.exception(_TIMEOUT_S)


def _joined(earlier: Iterable[Frame], later: Iterable[Frame]) -> tuple[Frame, ...]:
    return thinned(merged(earlier, later), _MOST_FRAMES)
