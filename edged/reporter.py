"""Steps and commands in, messages out. The daemon and `calib replay` both speak through this."""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edged import messages, wording
from edged.curves import Curves
from edged.detect.calibration import Bundle
from edged.engine import Engine
from edged.incidents.alarm import Alarm
from edged.incidents.commands import Command
from edged.incidents.events import AlarmEvent, Cause, IncidentEvent, Result
from edged.incidents.settings import Rules
from edged.ingest.silence import Silence
from edged.ingest.steps import start_of
from edged.kernels.arrays import Floats, Integers
from edged.messages import MOST_STREAMS, Message, Payload, Speaker
from edged.refit.job import Inline, Refitter
from edged.refit.upkeep import Upkeep
from edged.requests import Request
from edged.units import format_time

_MOST_RUNS = 1000
_SILENT_EVERY_S = 2.0
_SLOW_SENSOR_S = 3600.0  # as those on a battery are


@dataclass(frozen=True)
class Options:
    """What the configuration says of one monitor, but for its sources and its clock."""

    speaker: Speaker
    rules: Rules = field(default_factory=Rules)
    silent_after: float | None = None
    rename: Mapping[str, str] = field(default_factory=dict)
    """From a stream's new name to its old one."""


class Reporter:
    def __init__(
        self,
        bundle: Bundle,
        names: Sequence[str],
        options: Options,
        refitter: Refitter | None = None,
    ) -> None:
        """`names` are the streams in the order of a step's values. The caller may add to them."""
        self.upkeep = None
        if options.rules.learns:
            rules, rename, refitter = options.rules, options.rename, refitter or Inline()
            self.upkeep = Upkeep(bundle, names, rules, rename, refitter, self._follow_streams)
        self.engine = self.upkeep.engine if self.upkeep else Engine(bundle, names, options.rules)
        self.names = self.upkeep.roster.names if self.upkeep else names
        """By slot."""
        self.speaker = options.speaker
        self.result = Result(-1, 0.0, self.engine.limit, 0, False, None)
        """Of the last step."""
        self.time: float | None = None
        self.open: dict[str, Payload] = {}
        """The last message of each open incident, by its id."""
        self.alarm: Payload | None = None
        self.silent: Payload | None = None
        """The last message on each of these topics."""
        self.curves: Curves | None = None
        """Set it, and it is given each step."""
        self._alive: Collection[str] = ()
        self._excused: list[int] = []
        self._bundle, self._silent_after = bundle, options.silent_after
        self._silence = Silence(
            bundle.size, bundle.period_s, bundle.usual_steps, options.silent_after
        )
        self.silent_slots = np.empty(0, np.intp)
        self._silent_every = max(1, round(_SILENT_EVERY_S / bundle.period_s))
        self._shelf_changes = self.engine.shelf.changes
        # The first step and tick of each unbroken run of steps, to tell when a past step was.
        self._runs: list[tuple[int, int]] = []

    @property
    def quickest_steps(self) -> float | None:
        return self._silence.quickest

    def step(self, tick: int, values: Floats, *, away: bool = False) -> list[Message]:
        """If we were `away` at its time, its gaps are nobody's silence."""
        time, shelf = start_of(tick, self._bundle.period_s), self.engine.shelf
        if upkeep := self.upkeep:
            values = upkeep.take(values)
        step, runs = self.result.step + 1, self._runs
        if not runs or tick - step != runs[-1][1] - runs[-1][0]:
            self._begin_run(step, tick)
        if away:
            self.engine.detector.presence.overlook()
        result = self.result = self.engine.step(values, time)
        if upkeep:
            upkeep.keep(result, time)
        self.time = time
        said = [self.speaker.stat(result, time, paused=shelf.pause is not None)]
        if away:
            self._silence.overlook(values)
        self._silence.observe(values)
        if self._excused or shelf.streams:
            self._silence.excuse(self._need_not_speak())
        if (off := self.engine.off).size:
            self._silence.let_rest(off)
        if result.incidents or shelf.changes != self._shelf_changes:
            said += self._tell(result.incidents, result.event, time)
        if result.step % self._silent_every == 0:
            said += self.check_silence(time)
        if self.curves:
            if result.incidents:
                self.curves.keep_next()
            self.curves.add(time, self.names, values, self.engine, self.silent_slots)
        return said

    def command(self, request: Request, time: float) -> list[Message]:
        """Return the reply and the news, or raise a ValueError and change nothing."""
        command = request.command()
        outcome, incidents, event = self.engine.command(command, time)
        if self.upkeep:
            self.upkeep.exclusions.follow(incidents)
        text = wording.done(command, outcome, self.speaker.zone)
        reply = request.obeyed(text, time, outcome.streams, outcome.incidents)
        return [reply, *self._tell(incidents, event, time)]

    def judge(self, incident: str, *, real: bool) -> None:
        """Take an operator's word on an incident that has cleared."""
        if self.upkeep:
            self.engine.judge(real)
            if not real:
                self.upkeep.exclusions.pardon(incident)

    def forget(self, time: float) -> None:
        """Drop the incidents and pauses without a word."""
        for word in ("reset", "resume"):
            incidents = self.engine.command(Command(word), time).incidents
            if self.upkeep:
                self.upkeep.exclusions.follow(incidents)
        self.open, self.alarm = {}, None

    def excuse(self, names: Collection[str]) -> None:
        """Name the streams that need not speak."""
        self._alive = alive = set(names)
        self._excused = [slot for slot, name in enumerate(self.names) if name in alive]

    def check_silence(self, time: float, idle_s: float = 0.0) -> list[Message]:
        """Return a message if the silent streams have changed. `idle_s` is since the last step."""
        marked = self._silence.silent(idle_s / self._bundle.period_s)
        if idle_s:
            marked[self.silent_slots] = True  # a restart forgets how long the wait has been
        if self._excused or self.engine.shelf.streams:
            marked[self._need_not_speak()] = False
        if self._bundle.streams is None or self.upkeep:
            marked &= self._silence.spoken  # a free slot is nobody
        slots = marked.nonzero()[0]
        if slots.tobytes() == self.silent_slots.tobytes():
            return []
        self.silent_slots = slots
        names = [self.names[slot] for slot in slots[:MOST_STREAMS].tolist()]
        message = messages.silent(self.speaker.monitor, time, names, len(slots))
        self.silent = message.payload
        return [message]

    def heard(self) -> set[str]:
        """Name the streams that have spoken, and are not silent."""
        heard = self._silence.heard
        heard[self.silent_slots] = False
        return {name for name, is_heard in zip(self.names, heard, strict=False) if is_heard}

    def listing(self, time: float) -> Message:
        """Return the message on `incidents`."""
        self._shelf_changes = self.engine.shelf.changes
        return self.speaker.incidents(self.result.step, time, self.open.values(), self.engine.shelf)

    def snapshot(self) -> dict[str, Any]:
        learning = self.upkeep and {
            "learning": self.upkeep.snapshot(),
            "published": [self.result.g, self.result.h],
        }
        return {
            "engine": self.engine.snapshot(),
            "active": self.result.active,
            "time": self.time,
            "said": {"open": dict(self.open), "alarm": self.alarm, "silent": self.silent},
            "silent_slots": self.silent_slots.astype(np.int64),
            "silence": self._silence.snapshot(),
            "runs": list(self._runs),
        } | (learning or {})

    def restore(self, state: dict[str, Any]) -> None:
        if self.upkeep:
            self.upkeep.restore(state["learning"])
            self.engine, self._silence = self.upkeep.engine, self._new_silence()
        engine, said = self.engine, state["said"]
        engine.restore(state["engine"])
        if not engine.register.open:  # a rename may have ended the last, since the last step
            engine.alarm = Alarm()
        self.time, self._shelf_changes = state["time"], engine.shelf.changes
        step, active = engine.register.step, int(state["active"])
        g, h = state["published"] if self.upkeep else (engine.g, engine.limit)
        self.result = Result(step, g, h, active, engine.alarm.open, None)
        self.open = {one.id: said["open"][one.id] for one in engine.register.open}
        self.alarm, self.silent = said["alarm"], said["silent"]
        self.silent_slots = state["silent_slots"].astype(np.intp)
        self._silence.restore(state["silence"])
        self._runs = [(step, tick) for step, tick in state["runs"]]
        if self.upkeep:
            self.upkeep.resume()

    def _begin_run(self, step: int, tick: int) -> None:
        first_step, first_tick = self._runs[-1] if self._runs else (step, tick)
        # Where each step follows a hole, the period is merely too short.
        if (taken := step - first_step) > 1:
            self.engine.register.pass_over(tick - first_tick - taken)
        self._runs.append((step, tick))
        del self._runs[:-_MOST_RUNS]

    def _follow_streams(self, vacated: Integers) -> None:
        """Make room for the streams that have joined, and forget those that have left."""
        before, self._silence = self._silence.snapshot(), self._new_silence()
        for key, wider in self._silence.snapshot().items():
            if isinstance(wider, np.ndarray):
                wider[..., : before[key].shape[-1]] = before[key]
                before[key] = wider
        self._silence.restore(before)
        self._silence.forget(vacated)
        self.excuse(self._alive)

    def _new_silence(self) -> Silence:
        period_s, after_s = self._bundle.period_s, self._silent_after
        return Silence(len(self.names), period_s, None, after_s, presumed_s=_SLOW_SENSOR_S)

    def _tell(
        self, incidents: Sequence[IncidentEvent], alarm: AlarmEvent | None, time: float
    ) -> list[Message]:
        said = [self._incident(event, time) for event in incidents]
        if alarm is not None:
            said.append(self._alarm(alarm, incidents, time))
        if said or self.engine.shelf.changes != self._shelf_changes:
            said.append(self.listing(time))
        return said

    def _incident(self, event: IncidentEvent, time: float) -> Message:
        raised = self.open[event.id]["raised"] if event.id in self.open else format_time(time)
        streams = [self._stream(cause) for cause in event.causes[:MOST_STREAMS]]
        if event.id in self.open and not all(stream["name"] for stream in streams):
            streams = self.open[event.id]["streams"]  # a rename has taken a slot's name away
        message = self.speaker.incident(event, self.result, time, raised, streams)
        self.open[event.id] = message.payload
        if event.state == "cleared":
            del self.open[event.id]
        return message

    def _alarm(self, event: AlarmEvent, incidents: Sequence[IncidentEvent], time: float) -> Message:
        """The alarm has the id of the incident that raised it, and ends as the last one does."""
        if event.state == "cleared" and self.alarm is not None:
            reason = next(one.reason for one in reversed(incidents) if one.reason)
            # Between two steps there is no new G.
            g = {"g": messages.number(self.result.g)} if event is self.result.event else {}
            last = self.alarm | {"step": self.result.step} | g
            message = self.speaker.cleared("alarm", last, time, reason)
        else:
            before = self.alarm if event.state == "updated" else None
            identity = before["id"] if before else next(iter(self.open))
            streams = [self._stream(cause) for cause in event.causes[:MOST_STREAMS]]
            count = len(event.causes)
            message = self.speaker.alarm(identity, event.state, self.result, time, streams, count)
        self.alarm = message.payload
        return message

    def _stream(self, cause: Cause) -> Payload:
        settings, slot = self.engine.register.settings, cause.index
        stream = {
            "name": settings.name(slot),
            "w": round(messages.number(cause.w), 3),
            "change": cause.change,
            "since": format_time(self._time_of(cause.since)),
            "value": _rounded(cause.value, 12),
            "expected": _rounded(cause.expected, 7),
        }
        limit = {"high": settings.high, "low": settings.low}.get(cause.change)
        # Beyond a limit a total is given as it reads, with no expected value.
        is_rate = self.engine.model.totals[slot] and cause.expected is not None
        if unit := settings.units.get(slot, "") + "/h" * bool(is_rate):
            stream["unit"] = unit
        if limit is not None and np.isfinite(limit[slot]):
            stream["limit"] = float(limit[slot])
        return stream | ({"reason": cause.reason} if cause.reason else {})

    def _need_not_speak(self) -> list[int]:
        return [*self._excused, *self.engine.shelf.slots.tolist()]

    def _time_of(self, step: int) -> float:
        run = max(0, bisect_right(self._runs, step, key=lambda run: run[0]) - 1)
        first_step, first_tick = self._runs[run]
        return start_of(first_tick + max(0, step - first_step), self._bundle.period_s)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else messages.number(float(f"{value:.{digits}g}"))
