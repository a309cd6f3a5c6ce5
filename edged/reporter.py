"""Steps in, messages out. The daemon and `calib replay` both speak through this."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from edged import messages
from edged.detect.calibration import Bundle
from edged.detect.events import AlarmEvent, Result
from edged.detect.monitor import Monitor
from edged.ingest.silence import Silence
from edged.ingest.steps import Floats, start_of
from edged.messages import MOST_STREAMS, Message, Reason

COMMANDS = ("pause", "resume", "reset", "accept")

_MOST_RUNS = 1000
_SILENT_EVERY_S = 2.0


class Reporter:
    def __init__(
        self, name: str, bundle: Bundle, names: Sequence[str], silent_after: float | None = None
    ) -> None:
        """`names` are the streams in the order of their slots. The caller may add to them."""
        self.monitor = Monitor(bundle)
        self.paused = False
        self.result = Result(-1, 0.0, bundle.h, 0, False, None)
        """Of the last step."""
        self.time: float | None = None
        self.alarm: Message | None = None
        """The last message on `alarm`."""
        self.silent: Message | None = None
        self.excused: list[int] = []
        """The slots of streams that need not speak."""
        self._name, self._bundle, self._names = name, bundle, names
        self._gaps = np.full(bundle.size, np.nan)
        self._silence = Silence(bundle.size, bundle.period_s, bundle.usual_steps, silent_after)
        self._silent_slots = np.empty(0, np.intp)
        self._silent_every = max(1, round(_SILENT_EVERY_S / bundle.period_s))
        # The first step and tick of each unbroken run of steps, to tell when a past step was.
        self._runs: list[tuple[int, int]] = []

    def step(self, tick: int, values: Floats) -> list[Message]:
        time = self.time = start_of(tick, self._bundle.period_s)
        result = self.result = self.monitor.step(self._gaps if self.paused else values, time)
        if not self._runs or tick - result.step != self._runs[-1][1] - self._runs[-1][0]:
            self._runs.append((result.step, tick))
            del self._runs[:-_MOST_RUNS]
        said = [messages.stat(self._name, result, time, paused=self.paused)]
        self._silence.observe(values)
        if self.excused:
            self._silence.excuse(self.excused)
        if result.event is not None:
            said.append(self._announce(result.event, time))
        if result.step % self._silent_every == 0:
            said += self.check_silence(time)
        return said

    def check_silence(self, time: float, idle_s: float = 0.0) -> list[Message]:
        """Return a message if the silent streams have changed. `idle_s` is since the last step."""
        marked = self._silence.silent(idle_s / self._bundle.period_s)
        if idle_s:
            marked[self._silent_slots] = True  # a restart forgets how long the wait has been
        if self.excused:
            marked[self.excused] = False
        if self._bundle.streams is None:
            marked &= self._silence.spoken  # a free slot is nobody
        slots = marked.nonzero()[0]
        if slots.tobytes() == self._silent_slots.tobytes():
            return []
        self._silent_slots = slots
        names = [self._names[slot] for slot in slots[:MOST_STREAMS].tolist()]
        self.silent = messages.silent(self._name, time, names, len(slots))
        return [self.silent]

    def command(self, word: str, time: float) -> list[Message]:
        if word == "resume":
            self.paused = False
            return []
        if word == "accept":
            self.monitor.accept()
            return self.clear("accept", time)
        if word not in COMMANDS:
            raise ValueError(f"unknown command; use one of {', '.join(COMMANDS)}")
        self.monitor.reset()
        self.paused |= word == "pause"
        return self.clear("pause" if word == "pause" else "reset", time)

    def clear(self, reason: Reason, time: float) -> list[Message]:
        """End an open alarm between steps."""
        if self.alarm is None or self.alarm.payload["state"] == "cleared":
            return []
        last = self.alarm.payload | {"step": self.result.step}
        self.alarm = messages.cleared(self._name, last, time, reason)
        return [self.alarm]

    def snapshot(self) -> dict[str, Any]:
        return {
            "monitor": self.monitor.snapshot(),
            "paused": self.paused,
            "result": list(self.result[:-1]),
            "time": self.time,
            "alarm": self.alarm and self.alarm.payload,
            "silent": self.silent and self.silent.payload,
            "silent_slots": self._silent_slots.astype(np.int64),
            "silence": self._silence.snapshot(),
            "runs": list(self._runs),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.monitor.restore(state["monitor"])
        self.paused, self.time = bool(state["paused"]), state["time"]
        self.result = Result._make([*state["result"], None])
        self.alarm = state["alarm"] and Message(f"{self._name}/alarm", state["alarm"], 1, True)
        self.silent = state["silent"] and Message(f"{self._name}/silent", state["silent"], 1, True)
        self._silent_slots = state["silent_slots"].astype(np.intp)
        self._silence.restore(state["silence"])
        self._runs = [(step, tick) for step, tick in state["runs"]]

    def _announce(self, event: AlarmEvent, time: float) -> Message:
        streams = [
            messages.changed(self._name_of(one.index), one.w, one.change, self._time_of(one.since))
            for one in event.causes[:MOST_STREAMS]
        ]
        if event.state == "raised" or self.alarm is None:
            fingerprint = self._bundle.fingerprint
            identity = messages.alarm_id(fingerprint, event.raised_at, time, streams[0]["name"])
        else:
            identity = self.alarm.payload["id"]
        self.alarm = messages.alarm(
            self._name, identity, event.state, self.result, time, streams, len(event.causes)
        )
        if event.state == "cleared":
            gone = self.monitor.gone[[one.index for one in event.causes]]
            # A sensor that has died in its fault is not back to normal.
            if 2 * gone.sum() >= gone.size:
                self.alarm = messages.cleared(self._name, self.alarm.payload, time, "silent")
        return self.alarm

    def _name_of(self, slot: int) -> str:
        return self._names[slot] if slot < len(self._names) else f"slot {slot}"

    def _time_of(self, step: int) -> float:
        run = max(0, bisect_right(self._runs, step, key=lambda run: run[0]) - 1)
        first_step, first_tick = self._runs[run]
        return start_of(first_tick + max(0, step - first_step), self._bundle.period_s)
