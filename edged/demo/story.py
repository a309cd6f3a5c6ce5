"""When the faults come, what is said about the daemon's messages, and whether all went right."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any

from edged.demo.plant import FAULTS, PERIOD_S, Fault, Plant, Values
from edged.errors import RunError
from edged.messages import list_names
from edged.units import describe_duration

# In steps of an act: health, a fault, its repair, and time for the alarm to clear.
FAULT_AT, REPAIR_AT, ACT_STEPS = 48, 132, 252
_FLAT_BATTERY, _FLAT_AT = "cellar/humidity", 12
_LINE_EVERY = 6
_HALF_BAR = 20


class Story:
    """Each act has one fault. The first must go as told; later ones only keep the page busy."""

    def __init__(self, plant: Plant, say: Callable[[str], None]) -> None:
        self.sent = self.seen = 0
        """Steps given to the daemon, and steps that it has reported."""
        self.told = False
        self._plant, self._say = plant, say
        self._start = plant.time + PERIOD_S
        self._raised_at: int | None = None
        self._named: list[str] = []

    def next_readings(self) -> Values:
        fault, at = _act(self.sent)
        faulty = FAULT_AT <= at < REPAIR_AT
        values = self._plant.read((lambda v: fault.disturb(v, at - FAULT_AT)) if faulty else None)
        if _FLAT_AT <= self.sent < ACT_STEPS:
            values.pop(_FLAT_BATTERY, None)
        self.sent += 1
        return values

    def hear(self, kind: str, payload: dict[str, Any]) -> None:
        """Take a message from the last level of its topic. Raise if the story has gone wrong."""
        if kind == "stat":
            self._on_step(payload)
        elif kind == "alarm":
            self._on_alarm(payload)
        elif kind == "silent" and payload["streams"]:
            self._tell(f"SILENT  No word from {list_names(payload['streams'])}.")

    def summary(self) -> str:
        assert self._raised_at is not None
        delay = describe_duration((self._raised_at - FAULT_AT) * PERIOD_S)
        return (
            f"edged raised one alarm {delay} after the wear began, and cleared it after the repair."
            f"\nIt named {list_names(self._named)}."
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
        fault, at = _act(step)
        if step == _FLAT_AT:
            self._tell("PLANT   The battery of the sensor in the cellar runs out.")
        elif at == FAULT_AT:
            self._tell(f"PLANT   {fault.begins}")
        elif at == REPAIR_AT:
            self._tell(f"PLANT   {fault.ends}")
            self._require(self._raised_at is not None, "the fault raised no alarm")
        elif at == ACT_STEPS - 1:
            self._require(False, "the alarm did not clear")

    def _on_alarm(self, alarm: dict[str, Any]) -> None:
        step, state = self._step_of(alarm), alarm["state"]
        self._tell(f"ALARM   {state}: {alarm['text']}")
        if self.told:
            if state == "raised" and not FAULT_AT <= _act(step)[1] < REPAIR_AT:
                self._tell("        Nothing is wrong: the budget allows such a false alarm.")
            return
        names, faulty = [one["name"] for one in alarm["streams"]], FAULTS[0].streams
        if state == "raised":
            self._require(step >= FAULT_AT, "an alarm was raised before the fault")
            self._require(names[0] in faulty, f"the alarm blamed {names[0]}")
            self._raised_at = step
        self._named += [name for name in names if name not in self._named]
        if state == "cleared":
            self._require(step >= REPAIR_AT, "the alarm cleared while the fault lasted")
            missed = [name for name in faulty if name not in self._named]
            self._require(not missed, f"the alarm never named {list_names(missed)}")
            self.told = True

    def _step_of(self, payload: dict[str, Any]) -> int:
        return round((datetime.fromisoformat(payload["time"]).timestamp() - self._start) / PERIOD_S)

    def _tell(self, text: str) -> None:
        self._say(f"{'':11}{text}")

    def _require(self, holds: bool, otherwise: str) -> None:
        if not holds and not self.told:
            raise RunError(f"the demo went wrong: {otherwise}")


def _act(step: int) -> tuple[Fault, int]:
    act, at = divmod(step, ACT_STEPS)
    return FAULTS[act % len(FAULTS)], at


def _bar(g: float, h: float) -> str:
    """Draw G with the limit in the middle: linear up to it, then up to a thousand times it."""
    below = round(_HALF_BAR * min(max(g, 0) / h, 1))
    above = min(math.ceil(_HALF_BAR * math.log10(g / h) / 3), _HALF_BAR) if g > h else 0
    return f"{'#' * below:.<{_HALF_BAR}}|{'#' * above:.<{_HALF_BAR}}"
