"""One monitor at work: readings in, messages out. It has no socket, file or clock."""

import math
from collections.abc import Callable, Collection
from statistics import median_high
from typing import Any

import numpy as np

from edged import messages
from edged.curves import Curves
from edged.detect.calibration import Bundle
from edged.incidents.events import Priority
from edged.ingest.aligner import Clock, live_aligner
from edged.ingest.readings import Readings
from edged.ingest.slots import Drop, Slots
from edged.ingest.steps import LATEST, tick_of
from edged.messages import Message, Payload
from edged.refit.job import Refitter
from edged.refit.progress import progress
from edged.refit.roster import MOST_STREAMS, renamed
from edged.refit.upkeep import Left, Refitted
from edged.reporter import Options, Reporter
from edged.requests import Request
from edged.view import Streams, Trend, View

_IDLE_CHECK_EVERY_S = 5.0
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError)


class Watch:
    add: Callable[[Readings, float], None]
    """Take readings that arrived at a monotonic time. `restore` binds it anew."""
    _first_ticks: dict[str, int] | None  # of each device, while we come back from an interruption

    def __init__(
        self,
        bundle: Bundle,
        options: Options,
        *,
        clock: Clock,
        drop: Drop,
        refitter: Refitter | None = None,
    ) -> None:
        self.name, self.speaker = options.speaker.monitor, options.speaker
        self._bundle, self._options, self._clock, self._drop = bundle, options, clock, drop
        self.period_s = bundle.period_s
        self._refitter, self._learns = refitter, options.rules.learns
        self.width = max(bundle.size, MOST_STREAMS) if self._learns else bundle.size
        """The most streams that it takes."""
        self._begin()

    def _begin(self) -> None:
        bundle = self._bundle
        ignored = () if self._learns else bundle.ignored
        self._slots = Slots(self.width, bundle.streams, ignored, self._drop)
        self._align_afresh()
        self._reporter = Reporter(bundle, self._slots.names, self._options, self._refitter)
        if upkeep := self._reporter.upkeep:
            self._slots.spare = upkeep.roster.gone
        self._trend = Trend()
        self._raised = 0
        self.has_heard = False
        self._stepped_at: float | None = None
        self._wall = self._checked_at = 0.0

    @property
    def due(self) -> float:
        """The monotonic time by which `poll` should next be called."""
        return self._aligner.due

    @property
    def steps(self) -> int:
        return self._reporter.result.step + 1

    @property
    def known(self) -> int:
        """The number of streams that it expects."""
        return len(self._slots.names) - len(self._slots.spare)

    @property
    def quickest_steps(self) -> float | None:
        """The usual wait for a reading of its quickest stream. None if none need speak now."""
        return self._reporter.quickest_steps

    @property
    def paused(self) -> bool:
        return self._reporter.engine.shelf.pause is not None

    @property
    def paused_streams(self) -> bool:
        return any(one.command == "pause" for one in self._reporter.engine.shelf.streams.values())

    @property
    def open(self) -> dict[str, Payload]:
        """The last message of each open incident, by its id."""
        return self._reporter.open

    @property
    def alarm(self) -> Payload | None:
        """The last message on `alarm`."""
        return self._reporter.alarm

    def poll(self, monotonic: float, wall: float) -> list[Message]:
        """Close the steps that are due. Call it once before the first `add`."""
        reporter = self._reporter
        said: list[Message] = []
        self._wall = wall
        steps, spare = self._aligner.poll(monotonic, wall), len(self._slots.spare)
        first, back = self._absence(steps[-1].tick) if steps else (0, 0)
        for tick, values in steps:
            if tick < back and np.isnan(values).all():
                continue
            said += reporter.step(tick, values, away=first <= tick < back)
            result = reporter.result
            self._trend.add(reporter.time or 0.0, result.g, result.alarm)
            self.has_heard = self.has_heard or not np.isnan(values).all()
            self._raised += result.event is not None and result.event.state == "raised"
        if len(self._slots.spare) > spare:
            self._slots.routes.clear()  # those that were refused may now find room
        if steps or self._stepped_at is None:
            self._stepped_at = self._checked_at = monotonic
        elif self._clock == "payload" and monotonic - self._checked_at >= _IDLE_CHECK_EVERY_S:
            # With every device quiet there are no steps to count the silence in.
            self._checked_at, idle_s = monotonic, monotonic - self._stepped_at
            time = wall if reporter.time is None else reporter.time + idle_s
            said += reporter.check_silence(round(time), idle_s)
        return said

    def has_stream(self, name: str) -> bool:
        return name in self._options.rename or self._slots.has(name)

    def has_streams_at(self, stem: str) -> bool:
        return self._slots.has_at(stem)

    def come_back(self) -> None:
        """Take note that we were away. That time is nobody's silence, so it makes no steps."""
        self._stepped_at = None
        if self._clock == "payload" and self._reporter.time is not None:
            self._first_ticks, self.add = {}, self._add_on_return

    def note_batch(self) -> None:
        """Take note that the readings just added came in one message."""
        self._aligner.note_batch()

    def excuse(self, names: Collection[str]) -> None:
        """Name the streams that report by exception and are known to be alive."""
        self._reporter.excuse(names)

    def progress(self) -> Payload | None:
        """Return what it has learnt so far, if it learns."""
        reporter = self._reporter
        return progress(reporter.upkeep, reporter.time) if reporter.upkeep else None

    def take_news(self) -> list[Refitted | Left]:
        """Hand over what there is to log of its learning."""
        if not (upkeep := self._reporter.upkeep):
            return []
        news, upkeep.news = upkeep.news, []
        return news

    def judge(self, incident: str, *, real: bool) -> None:
        """Take an operator's word on an incident that has cleared."""
        self._reporter.judge(incident, real=real)

    def command(self, request: Request, wall: float) -> list[Message]:
        """Return the reply and the news, or raise a ValueError and change nothing."""
        was_paused = self.paused
        said = self._reporter.command(request, self.now(wall))
        if was_paused and not self.paused:
            self._aligner.blank()  # what came during the pause is no evidence
        return said

    def forget(self, wall: float) -> None:
        """Drop the incidents and pauses without a word, as this state is stale."""
        self._reporter.forget(self.now(wall))
        self._align_afresh()

    def listing(self, wall: float) -> Message:
        return self._reporter.listing(self.now(wall))

    def heard(self) -> set[str]:
        return self._reporter.heard()

    def is_shelved(self, stream: str) -> bool:
        return stream in self._reporter.engine.shelf.streams

    def silent_streams(self) -> dict[str, Priority]:
        """Return those that the message on `silent` names."""
        settings, slots = self._reporter.engine.register.settings, self._reporter.silent_slots
        settings.refresh()  # no step may have been taken since a restart
        names = self.silent().payload["streams"]
        return dict(zip(names, settings.priorities(slots[: len(names)]), strict=False))

    def silent(self) -> Message:
        """Return the present `silent` message, to publish again on connecting."""
        if last := self._reporter.silent:
            return Message(self.name, "silent", last)
        return messages.silent(self.name, self.now(self._wall), [], 0)

    def now(self, wall: float) -> float:
        """Return the time between steps, by the monitor's own clock."""
        stepped = self._reporter.time
        return stepped if self._clock == "payload" and stepped is not None else round(wall, 3)

    def trace(self, curves: Curves | None) -> None:
        """Give each step to these curves, until `restore`."""
        self._reporter.curves = curves
        if curves:
            curves.rename = self._options.rename

    def view(self) -> View:
        reporter, bundle = self._reporter, self._bundle
        engine, learning = reporter.engine, self.progress()
        return View(
            name=self.name,
            alarm=engine.alarm.open,
            heard=self.has_heard,
            period_s=bundle.period_s,
            budget_s=engine.bundle.arl0 * bundle.period_s,
            size=learning["streams"] if learning else bundle.size,
            steps=self.steps,
            time=reporter.time,
            g=reporter.result.g,
            h=reporter.result.h,
            active=reporter.result.active,
            history=tuple(self._trend.points),
            streams=Streams.of(engine, reporter.names, reporter.silent_slots),
            silent_count=self.silent().payload["count"],
            raised=self._raised,
            paused=self.paused,
            learning=learning,
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            "fingerprint": self._bundle.fingerprint,
            "clock": self._clock,
            "streams": list(self._slots.names),
            "aligner": self._aligner.snapshot(),
            "reporter": self._reporter.snapshot(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a snapshot. If it does not fit, raise a ValueError and start afresh.

        Shelved streams are known by name, so they stay shelved under another bundle.
        """
        self._begin()
        try:
            learnt = "learning" in state["reporter"]
            if (state["fingerprint"], learnt) != (self._bundle.fingerprint, self._learns):
                shelf = state["reporter"]["engine"]["shelf"]
                self._reporter.engine.shelf.restore(shelf | {"pause": None})
            else:
                self._go_on(state)
                return
        except _MALFORMED as error:
            self._begin()
            cause = error if isinstance(error, ValueError) else f"it is damaged ({error!r})"
            raise ValueError(cause) from error
        other = "bundle, period, timezone or learn" if learnt or self._learns else "bundle"
        raise ValueError(f"it was saved with another {other}")

    def _go_on(self, state: dict[str, Any]) -> None:
        if self._learns:
            self._slots.restore(state["streams"])
        elif self._bundle.streams is None:
            self._slots.restore(renamed(state["streams"], self._options.rename))
        if state["clock"] == self._clock:
            self._aligner.restore(state["aligner"])
        self._reporter.restore(state["reporter"])

    def _align_afresh(self) -> None:
        self._aligner = live_aligner(self._clock, self._slots, self._bundle.period_s)
        self._first_ticks = None
        self.add = self._aligner.add  # a method of our own would cost a call for each message

    def _add_on_return(self, readings: Readings, at: float) -> None:
        self._aligner.add(readings, at)
        time, device = readings.time, next(filter(self._slots.has, readings.names), None)
        ticks, stepped = self._first_ticks, self._reporter.time or 0.0
        if ticks is not None and device and time and stepped < time < LATEST:
            ticks.setdefault(device, tick_of(time, self._bundle.period_s))

    def _absence(self, reached: int) -> tuple[float, float]:
        """Return the first tick that any device told of on our return, and the middle device's.

        We were away until the second, whatever a few have kept for us.
        """
        if self._first_ticks is None:
            return -math.inf, -math.inf
        ticks = [*self._first_ticks.values()]
        if not ticks:
            return math.inf, math.inf
        if reached >= (back := median_high(ticks)):
            self._first_ticks, self.add = None, self._aligner.add
        return min(ticks), back
