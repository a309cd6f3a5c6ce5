"""Readings that are off the timeline, kept until it is clear whether time has jumped."""

from typing import Any, NamedTuple

from edged.ingest.slots import Route
from edged.ingest.steps import LONGEST_HOLE

_MOST_MESSAGES = 50_000
_MOST_VALUES = 400_000
# Readings that keep coming for so many steps and seconds are more than a burst of old ones.
_LASTING_STEPS, _LASTING_S = 10, 10.0


class Held(NamedTuple):
    """One message's readings, with their route worked out."""

    names: tuple[str, ...]
    route: int | Route
    values: Any
    time: float
    at: float
    tick: int

    @property
    def device(self) -> int:
        return self.route if isinstance(self.route, int) else self.route.lead


class Hold:
    """What has come off the timeline since its newest step opened."""

    def __init__(self) -> None:
        self.readings: list[Held] = []
        self.devices: set[int] = set()
        self._values = 0
        self._ticks: set[int] = set()
        self._first_at = self._last_at = 0.0

    @property
    def full(self) -> bool:
        return len(self.readings) >= _MOST_MESSAGES or self._values >= _MOST_VALUES

    @property
    def steps(self) -> int:
        """How many steps the readings are of, counted as far as `lasting` needs."""
        return len(self._ticks)

    @property
    def lasting(self) -> bool:
        steps, seconds = self.steps, self._last_at - self._first_at
        return steps > LONGEST_HOLE or (steps >= _LASTING_STEPS and seconds >= _LASTING_S)

    def append(self, one: Held) -> None:
        if not self._ticks:
            self._first_at = one.at
        self._last_at = one.at
        self.readings.append(one)
        self._values += len(one.names)
        self.devices.add(one.device)
        if len(self._ticks) <= LONGEST_HOLE:
            self._ticks.add(one.tick)

    def take(self) -> list[Held]:
        """Hand over the readings. They still count towards `devices` and `lasting`."""
        readings, self.readings, self._values = self.readings, [], 0
        return readings
