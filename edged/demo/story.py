"""When the faults come, what is said about the daemon's messages, and whether all went right."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from edged.demo.plant import FAULTS, PERIOD_S, Fault, Plant, Values
from edged.errors import RunError
from edged.text import list_names
from edged.units import describe_duration, parse_time

# The steps of an act at which each of its two faults begins and is repaired, and the act's length.
SPANS, ACT_STEPS = ((48, 156), (108, 186)), 264
_FLAT_BATTERY, _FLAT_AT = "cellar/humidity", 12
_LINE_EVERY = 6
_HALF_BAR = 20


@dataclass
class _Told:
    """The incident of one of the first act's faults."""

    fault: Fault
    begins: int
    repaired: int
    id: str | None = None
    raised_at: int = 0
    named: list[str] = field(default_factory=list)
    cleared: bool = False


class Story:
    """Each act has two faults that overlap. The first act must go as told; the others may not."""

    def __init__(self, plant: Plant, say: Callable[[str], None]) -> None:
        self.sent = self.seen = 0
        """Steps given to the daemon, and steps that it has reported."""
        self._plant, self._say = plant, say
        self._start = plant.time + PERIOD_S
        self._first = [_Told(*one) for one in _faults(0)]

    @property
    def told(self) -> bool:
        return all(one.cleared for one in self._first)

    def next_readings(self) -> Values:
        def disturb(values: Values) -> None:
            for fault, begins, repaired in _faults(self.sent):
                if begins <= self.sent < repaired:
                    fault.disturb(values, self.sent - begins)

        values = self._plant.read(disturb)
        if _FLAT_AT <= self.sent < ACT_STEPS:
            values.pop(_FLAT_BATTERY, None)
        self.sent += 1
        return values

    def hear(self, kind: str, payload: dict[str, Any]) -> None:
        """Take a message from the last level of its topic. Raise if the story has gone wrong."""
        if kind == "stat":
            self._on_step(payload)
        elif kind == "incident":
            self._on_incident(payload)
        elif kind == "silent" and payload["streams"]:
            self._tell(f"SILENT    No word from {list_names(payload['streams'])}.")

    def summary(self) -> str:
        lines = [
            f"  {describe_duration((one.raised_at - one.begins + 1) * PERIOD_S)} after it began: "
            f"{list_names(one.named)}"
            for one in self._first
        ]
        return "\n".join(
            ["edged raised one incident for each fault, and cleared it after the repair:", *lines]
        )

    def _on_step(self, stat: dict[str, Any]) -> None:
        reached = self._step_of(stat)
        for step in range(self.seen, reached + 1):  # a `stat` may be lost
            self._announce(step)
        self.seen = reached + 1
        if reached % _LINE_EVERY == 0:
            when = datetime.fromisoformat(stat["time"])
            state = "  in alarm" if stat["alarm"] else ""
            self._say(f"{when:%a %H:%M}  G {stat['g']:10.1f}  {_bar(stat['g'], stat['h'])}{state}")

    def _announce(self, step: int) -> None:
        if step == _FLAT_AT:
            self._tell("PLANT     The battery of the sensor in the cellar runs out.")
        for fault, begins, repaired in _faults(step):
            if step in (begins, repaired):
                self._tell(f"PLANT     {fault.begins if step == begins else fault.ends}")
        for one in self._first:
            self._require(step != one.repaired or bool(one.id), "a fault raised no incident")
        self._require(step != ACT_STEPS - 1, "an incident did not clear")

    def _on_incident(self, incident: dict[str, Any]) -> None:
        step, state = self._step_of(incident), incident["state"]
        names = [one["name"] for one in incident["streams"]]
        self._tell(f"INCIDENT  {incident['id'][:4]} {state}: {incident['text']}")
        faulty = {
            name for one, begins, _ in _faults(step) if begins <= step for name in one.streams
        }
        if self.told:
            if state == "raised" and names[0] not in faulty:
                self._tell("          Nothing is wrong: the budget allows such a false alarm.")
            return
        if state == "raised":
            self._require(names[0] in faulty, f"an incident blamed {names[0]}, which has no fault")
            its = next(one for one in self._first if names[0] in one.fault.streams)
            self._require(its.id is None, "one fault raised two incidents")
            its.id, its.raised_at = incident["id"], step
        its = next(one for one in self._first if one.id == incident["id"])
        if state == "cleared":
            self._require(step >= its.repaired, "an incident cleared while its fault lasted")
            missed = [name for name in its.fault.streams if name not in names]
            self._require(not missed, f"the incident never named {list_names(missed)}")
            its.named, its.cleared = names, True

    def _step_of(self, payload: dict[str, Any]) -> int:
        return round((parse_time(payload["time"]) - self._start) / PERIOD_S)

    def _tell(self, text: str) -> None:
        self._say(f"{'':11}{text}")

    def _require(self, holds: bool, otherwise: str) -> None:
        if not holds and not self.told:
            raise RunError(f"the demo went wrong: {otherwise}")


def _faults(step: int) -> Iterator[tuple[Fault, int, int]]:
    """Yield the faults of this step's act, each with the steps of its start and its repair."""
    act = step // ACT_STEPS
    for place, (begins, repaired) in enumerate(SPANS):
        fault = FAULTS[(len(SPANS) * act + place) % len(FAULTS)]
        yield fault, act * ACT_STEPS + begins, act * ACT_STEPS + repaired


def _bar(g: float, h: float) -> str:
    """Draw G with the limit in the middle: linear up to it, then up to a thousand times it."""
    below = round(_HALF_BAR * min(max(g, 0) / h, 1))
    above = min(math.ceil(_HALF_BAR * math.log10(g / h) / 3), _HALF_BAR) if g > h else 0
    return f"{'#' * below:.<{_HALF_BAR}}|{'#' * above:.<{_HALF_BAR}}"
