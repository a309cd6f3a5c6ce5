"""A simulated cooling plant whose sensors are as awkward as real ones, and its faults."""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random

from edged.units import format_time

PERIOD_S = 300
STEPS_A_DAY = 288

Values = dict[str, float]

_DECIMALS = {
    "flow": 1,
    "pressure": 2,
    "current": 1,
    "bearing_temp": 1,
    "vibration": 2,
    "supply_temp": 1,
    "return_temp": 1,
    "power": 1,
    "pressure_drop": 3,
    "temperature": 1,
}
"""By the last part of a name. The other sensors report whole numbers."""


class Plant:
    """Gives the same readings for the same seed, on whichever midnight it starts."""

    def __init__(self, start: float, seed: int = 1) -> None:
        self.time = start - PERIOD_S
        """Of the last readings."""
        self._random = Random(seed)
        self._steps = -1
        self._wandering: Values = {}
        self._energy_kwh = 812_400.0
        self._dosing = False
        self._offline_until: dict[str, int] = {}

    def read(self, disturb: Callable[[Values], None] | None = None) -> Values:
        """Go one step on, and return the readings that get through."""
        self._steps += 1
        self.time += PERIOD_S
        values = self._measure()
        if disturb:
            disturb(values)
        speaking = {device: self._speaks(device) for device in dict.fromkeys(map(_device, values))}
        return {
            name: round(value, _DECIMALS.get(name.partition("/")[2]))
            for name, value in values.items()
            if speaking[_device(name)]
        }

    def _measure(self) -> Values:
        wander, noise = self._wander, self._random.gauss
        day = 2 * math.pi * self._steps / STEPS_A_DAY
        outside = 11 - 4 * math.cos(day - 0.8) + wander("weather", 1.5, steps=150)
        # Nearly everything follows the load, so the sensors move together.
        load = 62 - 14 * math.cos(day - 0.3) + 4 * math.cos(2 * day) + wander("load", 4, steps=20)
        power = 20 + 0.9 * load + 0.8 * outside + wander("power", 1.0, steps=3)
        supply = 7 + 0.012 * (load - 62) + wander("supply", 0.25, steps=3)
        self._energy_kwh += power * PERIOD_S / 3600
        self._dosing ^= self._random.random() < (0.2 if self._dosing else 0.05)
        return {
            **self._pump("pump1", 0.55 * load),
            **self._pump("pump2", 0.45 * load),
            "chiller/setpoint": 7,
            "chiller/supply_temp": supply,
            "chiller/return_temp": supply + 0.08 * load + wander("return", 0.15, steps=4),
            "chiller/power": power,
            "meter/energy_kwh": self._energy_kwh,
            "filter/pressure_drop": 0.004 * load
            + wander("dirt", 0.01, steps=700)
            + noise(0, 0.006),
            "tank/level": 71 + wander("level", 1.5, steps=10),
            "tank/dosing_on": self._dosing,
            "outdoor/temperature": outside + noise(0, 0.15),
            "cellar/humidity": 58 + wander("humidity", 2, steps=15) + noise(0, 0.7),
        }

    def _pump(self, name: str, share: float) -> Values:
        wander, noise = self._wander, self._random.gauss
        flow = 2 * share + wander(f"{name} flow", 0.8, steps=4)
        # Student's t with 4 degrees of freedom: now and then a knock, far outside the usual.
        knock = noise(0, 1) / math.sqrt(self._random.gammavariate(2, 0.5))
        return {
            f"{name}/flow": flow + noise(0, 0.4),
            f"{name}/pressure": 5.2 - 0.018 * flow + noise(0, 0.03),
            f"{name}/current": 6 + 0.16 * flow + noise(0, 0.12),
            f"{name}/bearing_temp": 41 + 0.1 * flow + wander(f"{name} bearing", 0.4, steps=5),
            f"{name}/vibration": 1.1 + 0.008 * flow + 0.06 * knock,
        }

    def _wander(self, name: str, spread: float, *, steps: float) -> float:
        """Return noise that remembers its past for about so many steps."""
        kept = math.exp(-1 / steps)
        fresh = self._random.gauss(0, spread * math.sqrt(1 - kept**2))
        value = self._wandering[name] = kept * self._wandering.get(name, 0.0) + fresh
        return value

    def _speaks(self, device: str) -> bool:
        luck = self._random.random()
        if luck < 0.001:
            self._offline_until[device] = self._steps + 6
        if device == "outdoor" and self._steps % 3:
            return False
        return luck > 0.01 and self._steps >= self._offline_until.get(device, 0)


def write_history(plant: Plant, days: int, path: Path) -> int:
    """Run the plant in good health, and save its readings as wide CSV. Count the streams."""
    rows = []
    for _ in range(days * STEPS_A_DAY):
        values = plant.read()
        rows.append({"time": format_time(plant.time), **values})
    columns = dict.fromkeys(name for row in rows for name in row)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)
    return len(columns) - 1


def _device(name: str) -> str:
    return name.partition("/")[0]


@dataclass(frozen=True, slots=True)
class Fault:
    begins: str
    ends: str
    streams: dict[str, Callable[[float, int], float]]
    """For each stream that it touches, the reading, given the healthy one and the fault's age."""

    def disturb(self, values: Values, age: int) -> None:
        for name, spoil in self.streams.items():
            values[name] = spoil(values[name], age)


FAULTS = (
    Fault(
        "A bearing of pump 2 starts to wear. It slowly runs warmer and rougher.",
        "The bearing is replaced.",
        {
            "pump2/bearing_temp": lambda value, age: value + min(0.05 * age, 3.0),
            "pump2/vibration": lambda value, age: value + min(0.008 * age, 0.5),
        },
    ),
    Fault(
        "The filter clogs, and the pressure across it rises.",
        "The filter is changed.",
        {"filter/pressure_drop": lambda value, age: value + 0.15},
    ),
    Fault(
        "The flow meter of pump 1 sticks at an ordinary value.",
        "The flow meter is cleaned.",
        {"pump1/flow": lambda value, age: 66.0},
    ),
    Fault(
        "A wire of the chiller's supply thermometer comes loose.",
        "The wire is tightened.",
        {"chiller/supply_temp": lambda value, age: value + Random(age).gauss(0, 0.6)},
    ),
)
