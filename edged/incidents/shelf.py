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
        self._update()

    def put(self, names: Iterable[str] | None, shelving: Shelving) -> None:
        """With no names, it is for the whole monitor."""
        if names is None:
            self.pause = shelving
        self.streams |= dict.fromkeys(names or (), shelving)
        self._update()

    def take_off(self, names: Iterable[str], whole: bool = False) -> None:
        for name in list(names):
            del self.streams[name]
        self.pause = None if whole else self.pause
        self._update()

    def advance(self, time: float) -> None:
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
