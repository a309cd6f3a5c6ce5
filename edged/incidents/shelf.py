"""The streams that an operator has taken out of watching, for a while or until further notice."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from edged.incidents.events import Signature


class Shelving(NamedTuple):
    command: Literal["shelve", "pause"]
    until: float
    """By the monitor's clock. Infinite for a pause with no end."""
    signature: Signature
    incident: str | None
    """The one that was named in the command."""


class Shelf:
    """It knows streams by name, so it outlasts a bundle."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.streams: dict[str, Shelving] = {}
        self.pause: Shelving | None = None
        """Of the whole monitor."""
        self.changes = 0
        self._early: list[Shelving] = []
        self._update()

    def put(self, names: Iterable[str] | None, shelving: Shelving, *, early: bool) -> None:
        """With no names, it is for the whole monitor. If `early`, it counts from the first step."""
        if names is None:
            self.pause = shelving
        for name in names or ():
            before = self.streams.get(name, shelving)
            # A short pause must not cut a shelf short, nor the other way round.
            if before.command == shelving.command or before.until < shelving.until:
                self.streams[name] = shelving
        self._early += [shelving] * early
        self._update()

    def take_off(self, names: Iterable[str], whole: bool = False) -> None:
        for name in list(names):
            del self.streams[name]
        self.pause = None if whole else self.pause
        self._update()

    def renamed(self) -> None:
        self._find_slots()

    def advance(self, time: float) -> None:
        if self._early:
            self._count_from(time)
        if time >= self._due:
            over = (name for name, one in self.streams.items() if time >= one.until)
            self.take_off(over, whole=self.pause is not None and time >= self.pause.until)
        elif self.streams and self._known < len(self._names):
            self._find_slots()

    def snapshot(self) -> dict[str, Any]:
        return {
            "pause": self.pause and _stored(self.pause),
            "streams": {name: _stored(one) for name, one in self.streams.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        streams = {str(name): _restored(one) for name, one in saved["streams"].items()}
        self.pause, self.streams = saved["pause"] and _restored(saved["pause"]), streams
        self._update()

    def _count_from(self, time: float) -> None:
        """Before its first step, a monitor does not know what its clock says."""
        moved = {
            one: one._replace(until=one.until - one.signature.time + time) for one in self._early
        }
        self.pause, self._early = self.pause and moved.get(self.pause, self.pause), []
        self.streams = {name: moved.get(one, one) for name, one in self.streams.items()}
        self._update()

    def _update(self) -> None:
        self.changes += 1
        everything = (*self.streams.values(), *filter(None, [self.pause]))
        self._due = min((one.until for one in everything), default=math.inf)
        self._find_slots()

    def _find_slots(self) -> None:
        self._known = len(self._names)
        names = self._names if self.streams else ()
        self.slots = np.flatnonzero([name in self.streams for name in names])


def _stored(one: Shelving) -> dict[str, Any]:
    by, note, time = one.signature
    what = {"command": one.command, "until": one.until, "incident": one.incident}
    return what | {"by": by, "note": note, "time": time}


def _restored(saved: dict[str, Any]) -> Shelving:
    signature = Signature(saved["by"], saved["note"], float(saved["time"]))
    return Shelving(saved["command"], float(saved["until"]), signature, saved["incident"])
