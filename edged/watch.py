"""One monitor at work: readings in, messages out. It has no socket, file or clock."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from edged import messages
from edged.detect.calibration import Bundle
from edged.ingest.aligner import Clock, live_aligner
from edged.ingest.readings import Readings
from edged.ingest.slots import Drop, Slots
from edged.messages import Message
from edged.reporter import Reporter
from edged.view import State, Trend, View

_VERSION = 1
_TOP_STREAMS = 10
_RECENT_ALARMS = 20
_IDLE_CHECK_EVERY_S = 5.0


class Watch:
    add: Callable[[Readings, float], None]
    """Take readings that arrived at a monotonic time. `restore` binds it anew."""

    def __init__(
        self, name: str, bundle: Bundle, *, clock: Clock, silent_after: float | None, drop: Drop
    ) -> None:
        self.name = name
        self._bundle, self._clock = bundle, clock
        self._silent_after, self._drop = silent_after, drop
        self._begin()

    def _begin(self) -> None:
        bundle = self._bundle
        self._slots = Slots(bundle.size, bundle.streams, bundle.ignored, self._drop)
        self._aligner = live_aligner(self._clock, self._slots, bundle.period_s)
        self.add = self._aligner.add  # a method of our own would cost a call for each message
        self._reporter = Reporter(self.name, bundle, self._slots.names, self._silent_after)
        self._trend = Trend()
        self._alarms: deque[dict[str, Any]] = deque(maxlen=_RECENT_ALARMS)
        self._raised = 0
        self._heard = False
        self._stepped_at: float | None = None
        self._wall = self._checked_at = 0.0

    @property
    def due(self) -> float:
        """The monotonic time by which `poll` should next be called."""
        return self._aligner.due

    @property
    def paused(self) -> bool:
        return self._reporter.paused

    def poll(self, monotonic: float, wall: float) -> list[Message]:
        """Close the steps that are due. Call it once before the first `add`."""
        reporter = self._reporter
        said: list[Message] = []
        self._wall = wall
        steps = self._aligner.poll(monotonic, wall)
        for tick, values in steps:
            said += reporter.step(tick, values)
            result = reporter.result
            self._trend.add(reporter.time or 0.0, result.g, result.alarm)
            self._heard |= result.active > 0
        if steps or self._stepped_at is None:
            self._stepped_at = self._checked_at = monotonic
        elif self._clock == "payload" and monotonic - self._checked_at >= _IDLE_CHECK_EVERY_S:
            # With every device quiet there are no steps to count the silence in.
            self._checked_at, idle_s = monotonic, monotonic - self._stepped_at
            time = wall if reporter.time is None else reporter.time + idle_s
            said += reporter.check_silence(round(time), idle_s)
        return self._noted(said)

    def hold(self, names: Collection[str]) -> None:
        """Name the streams that report by exception and are known to be alive."""
        self._reporter.excused = self._slots.find(names)

    def command(self, word: str, monotonic: float, wall: float) -> list[Message]:
        """Obey `pause`, `resume`, `reset` or `accept`, or raise a ValueError."""
        if word == "resume" and self.paused:
            self._aligner.blank()  # what came during the pause is no evidence
        return self._noted(self._reporter.command(word, self._now(wall)))

    def abandon(self, wall: float) -> list[Message]:
        """Clear an open alarm, because this monitor is being replaced or removed."""
        return self._noted(self._reporter.clear("replaced", self._now(wall)))

    def catch_up(self, cleared: dict[str, Any]) -> None:
        """Drop a restored alarm, and the readings behind it, as its end is already published."""
        self._reporter.monitor.reset()
        self._reporter.alarm = Message(f"{self.name}/alarm", cleared, 1, True)
        self._aligner = live_aligner(self._clock, self._slots, self._bundle.period_s)
        self.add = self._aligner.add

    def retained(self) -> list[Message]:
        """Return the present `alarm` and `silent` messages, to publish again on connecting."""
        alarm = self._reporter.alarm
        return [alarm, self._silent()] if alarm else [self._silent()]

    def view(self) -> View:
        reporter, bundle = self._reporter, self._bundle
        silent = self._silent().payload
        return View(
            name=self.name,
            state=self._state(),
            period_s=bundle.period_s,
            size=bundle.size,
            steps=reporter.result.step + 1,
            time=reporter.time,
            g=reporter.result.g,
            h=bundle.h,
            active=reporter.result.active,
            history=tuple(self._trend.points),
            top=self._top(),
            silent=tuple(silent["streams"]),
            silent_count=silent["count"],
            alarms=tuple(reversed(self._alarms)),
            raised=self._raised,
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "fingerprint": self._bundle.fingerprint,
            "clock": self._clock,
            "names": list(self._slots.names) if self._bundle.streams is None else [],
            "aligner": self._aligner.snapshot(),
            "reporter": self._reporter.snapshot(),
            "alarms": list(self._alarms),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a snapshot. If it does not fit, raise a ValueError and start afresh."""
        self._begin()
        try:
            if state["version"] != _VERSION:
                raise ValueError("it was saved by another version of edged")
            if state["fingerprint"] != self._bundle.fingerprint:
                raise ValueError("it was saved with another bundle")
            self._slots.restore(state["names"])
            if state["clock"] == self._clock:
                self._aligner.restore(state["aligner"])
            self._reporter.restore(state["reporter"])
            self._alarms.extend(state["alarms"])
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            self._begin()
            cause = error if isinstance(error, ValueError) else f"it is damaged ({error!r})"
            raise ValueError(cause) from error

    def _silent(self) -> Message:
        return self._reporter.silent or messages.silent(self.name, self._now(self._wall), [], 0)

    def _now(self, wall: float) -> float:
        """Return the time for a message between steps, by the monitor's own clock."""
        stepped = self._reporter.time
        return stepped if self._clock == "payload" and stepped is not None else round(wall, 3)

    def _noted(self, said: list[Message]) -> list[Message]:
        for message in said:
            payload = message.payload
            if "id" in payload:
                # The updates of a long fault must not push everything else out.
                if self._alarms and self._alarms[-1]["state"] == "updated":
                    self._alarms.pop()
                self._alarms.append({**payload, "streams": payload["streams"][:_TOP_STREAMS]})
                self._raised += payload["state"] == "raised"
        return said

    def _state(self) -> State:
        if self.paused:
            return "paused"
        if self._reporter.monitor.alarm:
            return "alarm"
        return "ok" if self._heard else "waiting"

    def _top(self) -> tuple[tuple[str, float], ...]:
        names = self._slots.names
        w = self._reporter.monitor.w[: len(names)]
        slots = np.flatnonzero(w > 0)
        if len(slots) > _TOP_STREAMS:
            slots = slots[np.argpartition(w[slots], -_TOP_STREAMS)[-_TOP_STREAMS:]]
        return tuple((names[slot], float(w[slot])) for slot in sorted(slots, key=lambda s: -w[s]))
