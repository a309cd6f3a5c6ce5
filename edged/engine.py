"""Values and commands in, typed events out: the one path of the daemon, replay, fit and Monitor."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.compat import bundle_v1
from edged.detect.calibration import Bundle, Learnt
from edged.detect.caution import LASTING_S
from edged.detect.detector import Detector
from edged.detect.evidence import Evidence
from edged.detect.lane_evidence import LaneEvidence
from edged.incidents.alarm import Alarm
from edged.incidents.commands import Command, Outcome, obey
from edged.incidents.events import AlarmEvent, IncidentEvent, Result
from edged.incidents.gates import Gates
from edged.incidents.register import Register
from edged.incidents.settings import Rules, Settings
from edged.incidents.shelf import Shelf
from edged.kernels.arrays import Floats, Integers
from edged.kernels.jit import compiled
from edged.model.cleaning import Given
from edged.model.learnt import LearntModel
from edged.model.parameters import Parameters
from edged.model.protocol import Model
from edged.model.ranks import RankModel
from edged.model.standard import StandardModel
from edged.state import carried

_NONE = np.empty(0, np.int64)


class Obeyed(NamedTuple):
    outcome: Outcome
    incidents: Sequence[IncidentEvent]
    event: AlarmEvent | None


class Progress(NamedTuple):
    watched: int
    daily: int
    weekly: int
    linked: int
    """The streams that can raise an incident, and those whose day, week and peers are known."""
    incidents: float
    allowed: float


class Engine:
    model: Model
    detector: Detector
    register: Register
    _published: float

    def __init__(self, bundle: Bundle, names: Sequence[str], rules: Rules | None = None) -> None:
        """`names` are the streams in the order of their slots. The caller may add to them."""
        self._names, self._rules = names, rules or Rules()
        if self._rules.false_alarm_every_s is not None:
            bundle = replace(bundle, arl0=self._rules.false_alarm_every_s / bundle.period_s)
        self.bundle, self._learns = bundle, self._rules.learns
        self.shelf, self.alarm = Shelf(names), Alarm()
        self.heard, self._shut = np.empty(0), _NONE
        """The last step's values, less those that are shelved or off."""
        self._build(bundle if bundle.size else _blank(bundle, 1))
        self.register.time, self.g = bundle.end_time, self.detector.start()
        self._grow()

    @property
    def limit(self) -> float:
        """h, as it is published: it rises and sinks with the caution, and G is scaled alike."""
        return self.bundle.h * self._published

    @property
    def off(self) -> Integers:
        """The streams that need not speak now."""
        usual = self._lanes.model.off if self._lanes else _NONE
        return np.union1d(usual, self._shut) if self._shut.size else usual

    @property
    def unlearnt(self) -> Integers:
        """The streams that are not known well enough to raise an incident."""
        return np.flatnonzero(~self._lanes.watched if self._lanes else self.model.is_settling())

    @property
    def parameters(self) -> Parameters:
        return self._learning.model.parameters

    @property
    def given(self) -> Given:
        return self._learning.model.given

    def step(self, values: Floats, time: float) -> Result:
        """Take one value for each stream, NaN for a gap, for the step that starts at `time`."""
        if self._learns and (len(self._names) > self._known or not values.size):
            self._grow()
            values = values if values.size else np.full(1, math.nan)
        register, detector, shelf = self.register, self.detector, self.shelf
        register.step, register.time = register.step + 1, time
        register.settings.refresh()
        if shelf.pause or shelf.streams or register.settings.gated.size:
            values = self._without_unwatched(values, time)
        self.heard = values[: len(self._names)] if self._learns else values
        active, scored = self.model.score(values, time, detector.evidence.room)
        if scored and (gone := detector.take(register.step, scored == self.size)) is not None:
            register.faults.start_afresh(gone)
        crossed = register.follow(values, scored > 0)
        if scored:
            self.g = register.examine(detector.combine())
            if register.news and self._learns:
                self._steer()
        if crossed.size:
            register.name_crossed(crossed)
        incidents, event = self._take_news() if register.news else ((), None)
        scale = self._published
        fields = (
            register.step,
            self.g * scale,
            self.bundle.h * scale,
            active,
            self.alarm.open,
            event,
        )
        result = tuple.__new__(Result, fields)  # a tenth of a small step sooner than Result(...)
        if self._learns:
            self._learning.caution.step(heard=scored > 0)
            self._published = self._learning.caution.steered**2
        if incidents:
            result.incidents = incidents
        return result

    def adopt(self, parameters: Parameters, but: Integers = _NONE) -> None:
        """Go on with a refit's parameters, `but` for slots that have changed hands meanwhile."""
        streams = np.setdiff1d(np.arange(min(parameters.size, self.size)), but)
        self._learning.adopt(parameters.without(but), streams)

    def vacate(self, slots: Integers) -> None:
        """Forget these slots, so that other streams can take them."""
        self.register.end(slots, "silent")
        self._learning.model.unlink(slots)
        self._rebuild(self.size, np.setdiff1d(np.arange(self.size), slots))

    def renamed(self) -> None:
        """Hear that slots have other names, and so perhaps other settings."""
        self.shelf.renamed()
        self._rebuild(max(len(self._names), self.size), np.arange(self.size))

    def judge(self, real: bool) -> None:
        """Take an operator's word on an incident."""
        if self._learns:
            self._learning.caution.judge(real)

    def progress(self) -> Progress:
        parameters, caution = self.parameters, self._learning.caution
        known = self._learning.watched, parameters.daily, parameters.weekly, parameters.linked
        watched, daily, weekly, linked = (int(one.sum()) for one in known)
        return Progress(watched, daily, weekly, linked, caution.incidents, caution.allowed)

    def command(self, command: Command, time: float) -> Obeyed:
        """Obey between two steps. A ValueError says why not, and then nothing has changed."""
        register = self.register
        stepped_at, register.time = register.time, time
        unjudged = [one for one in register.open if not one.acknowledged]
        try:
            outcome = obey(command, register, self.shelf, self.size)
        finally:
            register.time = stepped_at
        for _ in outcome.incidents if command.word == "false" else ():
            self.judge(real=False)
        for incident in (one for one in unjudged if one.acknowledged and self._learns):
            self.judge(real=True)
            self._learning.peaks.disregard(incident.named)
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
            "published": self._published,
            "model": self.model.snapshot(),
            "detector": self.detector.snapshot(),
            "incidents": self.register.snapshot(),
            "alarm": self.alarm.snapshot(),
            "shelf": self.shelf.snapshot(),
            "gates": self._gates.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a snapshot. After a ValueError this engine is of no more use."""
        try:
            self.register.step, self.g = int(saved["step"]), float(saved["g"])
            self.register.time = float(saved["time"])
            self.model.restore(saved["model"])
            self.detector.restore(saved["detector"])
            self.register.restore(saved["incidents"])
            self.alarm.restore(saved["alarm"], self.size)
            self.shelf.restore(saved["shelf"])
            self._gates.restore(saved.get("gates") or {"closed": None})
            self._published = float(saved.get("published", 1.0))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise ValueError(f"the saved state does not fit this bundle: {error}") from None

    @property
    def _learning(self) -> LaneEvidence:
        assert self._lanes is not None, "only a bundle of version 2 can learn"
        return self._lanes

    def _build(self, bundle: Bundle) -> None:
        self.size, self._published = bundle.size, 1.0
        self._known = min(len(self._names), bundle.size)
        settings = Settings(self._rules, self._names, bundle.size)
        self.model, evidence = _parts(bundle, settings.given, self._learns)
        self._lanes = evidence if isinstance(evidence, LaneEvidence) else None
        self.detector, self._gates = Detector(bundle, evidence), Gates(bundle.size)
        self.register = Register(self.model, self.detector, settings)

    def _grow(self) -> None:
        if self._learns and len(self._names) > self._known:
            self._rebuild(len(self._names), np.arange(self.size))

    def _rebuild(self, size: int, kept: Integers) -> None:
        """Make all parts anew for so many streams, and carry over what is known of some."""
        before, news = self.snapshot(), self.register.news
        self._build(_blank(self.bundle, size))
        saved = self.snapshot()
        busy_steps = before["detector"].pop("busy_steps")  # the one array that is not by stream
        for part in ("model", "detector", "incidents", "gates"):
            before[part] = carried(before[part], saved[part], kept)
        before["detector"]["busy_steps"] = busy_steps
        presence = before["detector"]["presence"]
        presence |= {"live": size - int(presence["gone"].sum()), "complete": False}
        self.restore(before)
        self.register.news = news

    def _steer(self) -> None:
        """Hold the incidents that G has just raised against the budget."""
        for event in self.register.news:
            if event.state == "raised":
                self._learning.caution.count()
            lasted_s = (self.register.step - event.raised_at) * self.bundle.period_s
            if event.state == "cleared" and lasted_s > LASTING_S:
                self.judge(real=True)

    def _without_unwatched(self, values: Floats, time: float) -> Floats:
        """What is shelved or off is not heard, so it is neither learnt nor held against peers."""
        self.shelf.advance(time)
        self._shut, values = self._gates.shut(values, self.register.settings), values.copy()
        values[slice(None) if self.shelf.pause else self.shelf.slots] = math.nan
        values[self._shut] = math.nan
        return values

    def _take_news(self) -> tuple[Sequence[IncidentEvent], AlarmEvent | None]:
        news, self.register.news = tuple(self.register.news), []
        return news, self.alarm.follow(self.register.open) if news else None


def _blank(bundle: Bundle, size: int) -> Bundle:
    assert bundle.learnt is not None
    nothing = Learnt.of_nothing(bundle.timezone, size, bundle.period_s)
    learnt = replace(nothing, learning_caution=bundle.learnt.learning_caution)
    return replace(bundle, size=size, streams=None, usual_steps=None, learnt=learnt)


def _parts(bundle: Bundle, given: Given, learns: bool) -> tuple[Model, Evidence]:
    if learnt := bundle.learnt:
        model = LearntModel(
            learnt.parameters, given, bundle.period_s, learnt.timezone, learnt.end_time, learns
        )
        return model, LaneEvidence(bundle, learnt, model, learns)
    if bundle.conditioning is not None:
        return bundle_v1.parts(bundle)
    if bundle.local.reference_size:
        return RankModel(bundle.size, bundle.local.reference_size, bundle.seed), Evidence(bundle)
    return StandardModel(bundle.size), Evidence(bundle)


def warm_up(bundle: Bundle) -> None:
    """Compile, or load from the cache, every kernel that this bundle can need."""
    if not compiled():
        return
    engine, values = Engine(bundle, ()), np.zeros(max(bundle.size, 1))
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
