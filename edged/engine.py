"""Values and commands in, typed events out: the one path of the daemon, replay, fit and Monitor."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edged.detect.calibration import Bundle
from edged.detect.detector import Detector
from edged.detect.evidence import Evidence
from edged.detect.lane_evidence import LaneEvidence
from edged.incidents.alarm import Alarm
from edged.incidents.commands import Command, Outcome, obey
from edged.incidents.events import AlarmEvent, IncidentEvent, Result
from edged.incidents.register import Register
from edged.incidents.settings import Rules, Settings
from edged.incidents.shelf import Shelf
from edged.kernels.arrays import Floats
from edged.kernels.jit import compiled
from edged.model.fitted.model import FittedModel
from edged.model.protocol import Model
from edged.model.ranks import RankModel
from edged.model.standard import StandardModel


class Obeyed(NamedTuple):
    outcome: Outcome
    incidents: Sequence[IncidentEvent]
    event: AlarmEvent | None


class Engine:
    def __init__(self, bundle: Bundle, names: Sequence[str], rules: Rules | None = None) -> None:
        """`names` are the streams in the order of their slots. The caller may add to them."""
        self.bundle, self._size = bundle, bundle.size
        self.model, evidence = _parts(bundle)
        self.detector = Detector(bundle, evidence)
        settings = Settings(rules or Rules(), names, bundle.size)
        self.register = Register(self.model, self.detector, settings)
        self.register.time = bundle.conditioning.end_time if bundle.conditioning else 0.0
        self.shelf, self.alarm = Shelf(names), Alarm()
        self.g = self.detector.start()

    def step(self, values: Floats, time: float) -> Result:
        """Take one value for each stream, NaN for a gap, for the step that starts at `time`."""
        register, detector, shelf = self.register, self.detector, self.shelf
        register.step, register.time = register.step + 1, time
        register.settings.refresh()
        if shelf.pause or shelf.streams:
            values = self._without_shelved(values, time)
        active, scored = self.model.score(values, time, detector.evidence.room)
        if scored and (gone := detector.take(register.step, scored == self._size)) is not None:
            register.faults.start_afresh(gone)
        crossed = register.follow(values, scored > 0)
        if scored:
            self.g = register.judge(detector.combine())
        if crossed.size:
            register.name_crossed(crossed)
        incidents, event = self._take_news() if register.news else ((), None)
        fields = register.step, self.g, self.bundle.h, active, self.alarm.open, event
        result = tuple.__new__(Result, fields)  # a tenth of a small step sooner than Result(...)
        if incidents:
            result.incidents = incidents
        return result

    def command(self, command: Command, time: float) -> Obeyed:
        """Obey between two steps. A ValueError says why not, and then nothing has changed."""
        register = self.register
        stepped_at, register.time = register.time, time
        try:
            outcome = obey(command, register, self.shelf, self._size)
        finally:
            register.time = stepped_at
        if command.is_for_all and command.word in ("accept", "pause", "reset"):
            self.g = 0.0
        else:  # the next step may bring no evidence, and so no new G
            self.g = min(self.g, self.detector.without(np.empty(0, np.int64)))
        return Obeyed(outcome, *self._take_news())

    def snapshot(self) -> dict[str, Any]:
        return {
            "step": self.register.step,
            "time": self.register.time,
            "g": self.g,
            "model": self.model.snapshot(),
            "detector": self.detector.snapshot(),
            "incidents": self.register.snapshot(),
            "alarm": self.alarm.snapshot(),
            "shelf": self.shelf.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a snapshot. After a ValueError this engine is of no more use."""
        try:
            self.register.step, self.g = int(saved["step"]), float(saved["g"])
            self.register.time = float(saved["time"])
            self.model.restore(saved["model"])
            self.detector.restore(saved["detector"])
            self.register.restore(saved["incidents"])
            self.alarm.restore(saved["alarm"], self._size)
            self.shelf.restore(saved["shelf"])
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise ValueError(f"the saved state does not fit this bundle: {error}") from None

    def _without_shelved(self, values: Floats, time: float) -> Floats:
        """What is shelved is not heard, so it is neither learnt nor held against its peers."""
        self.shelf.advance(time)
        values = values.copy()
        values[slice(None) if self.shelf.pause else self.shelf.slots] = math.nan
        return values

    def _take_news(self) -> tuple[Sequence[IncidentEvent], AlarmEvent | None]:
        news, self.register.news = tuple(self.register.news), []
        return news, self.alarm.follow(self.register.open) if news else None


def _parts(bundle: Bundle) -> tuple[Model, Evidence]:
    if bundle.conditioning is not None:
        model = FittedModel(bundle.conditioning, bundle.period_s)
        return model, LaneEvidence(bundle, bundle.conditioning, model)
    if bundle.local.reference_size:
        return RankModel(bundle.size, bundle.local.reference_size, bundle.seed), Evidence(bundle)
    return StandardModel(bundle.size), Evidence(bundle)


def warm_up(bundle: Bundle) -> None:
    """Compile, or load from the cache, every kernel that this bundle can need."""
    if not compiled():
        return
    engine, values = Engine(bundle, ()), np.zeros(bundle.size)
    register, detector = engine.register, engine.detector
    for _ in range(2):  # a running total needs two
        engine.step(values, register.time + bundle.period_s)
    detector.presence.update(detector.w, True)
    detector.w[:] = 1e6  # ties are sorted another way
    detector.combine()
    detector.onset(np.zeros(1, np.int64))
    register.name_crossed(np.zeros(1, np.int64))
    register.faults.follow()
    engine.step(values, register.time)
    engine.command(Command("accept"), register.time)
    engine.step(values, register.time)
