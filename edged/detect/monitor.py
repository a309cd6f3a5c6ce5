"""A bundle with its running state."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edged.detect.alarm import Alarm
from edged.detect.arrays import Flags, Singles
from edged.detect.calibration import Bundle
from edged.detect.detector import Detector
from edged.detect.events import AlarmEvent, Result
from edged.detect.jit import compiled
from edged.detect.support import STRIDE

# An alarm is a relapse if the last one named its strongest stream within so many busy steps,
# and within a tenth of the budget.
_RELAPSE_WITHIN = 100


class Monitor:
    """Watches streams for a change, one step at a time.

    `Monitor(load_bundle(path)).step(values)` is all it takes. The same bundle and values always
    give the same results. `step`, `reset` and `accept` are public.
    """

    def __init__(self, bundle: Bundle) -> None:
        self._detector = Detector(bundle)
        self._alarm: Alarm | None = None
        self._h, self._shape = bundle.h, (bundle.size,)
        self._last_named = np.zeros(bundle.size, np.bool_)
        self._last_cleared = 0

    def step(self, values: ArrayLike, time: float | None = None) -> Result:
        """Take one value for each stream, in the bundle's order, with NaN for a gap.

        `time` is the step's start in Unix seconds. It matters to a fitted bundle that knows daily
        or weekly cycles. Without it, steps follow one another from the end of the history.
        """
        row, detector = np.ascontiguousarray(values, np.float64), self._detector
        if row.shape != self._shape:
            raise ValueError(f"expected {self._shape[0]} values, one a stream, not {row.shape}")
        active, scored = detector.take(row, time)
        event = None
        if scored and self._alarm is not None:
            state = self._alarm.advance()
            if state is not None:
                event = self._clear() if state == "cleared" else self._alarm.event(state)
        elif scored and detector.combine() > self._h:
            event = self._raise()
        fields = detector.step, detector.g, self._h, active, self._alarm is not None, event
        return tuple.__new__(Result, fields)  # a tenth of a small step sooner than Result(...)

    def reset(self) -> AlarmEvent | None:
        """Forget all evidence. Return the `cleared` event if an alarm was open."""
        event = self._clear()
        self._detector.reset()
        self._last_named[:] = False
        return event

    def accept(self) -> AlarmEvent | None:
        """Reset, and learn the readings that follow as the new normal."""
        self._detector.evidence.scorer.relearn()
        return self.reset()

    @property
    def w(self) -> Singles:
        return self._detector.w

    @property
    def gone(self) -> Flags:
        """The streams that have been quiet for too long to be judged."""
        return self._detector.presence.gone

    @property
    def alarm(self) -> bool:
        return self._alarm is not None

    def snapshot(self) -> dict[str, Any]:
        return {
            "detector": self._detector.snapshot(),
            "alarm": self._alarm and self._alarm.snapshot(),
            "last_named": self._last_named.copy(),
            "last_cleared": self._last_cleared,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot. If it does not fit, raise a ValueError and change nothing."""
        detector, alarm = Detector(self._detector.bundle), None
        try:
            detector.restore(snapshot["detector"])
            if snapshot["alarm"] is not None:
                alarm = Alarm(detector)
                alarm.restore(snapshot["alarm"])
            named = np.array(snapshot["last_named"], np.bool_).reshape(self._shape)
            cleared = int(snapshot["last_cleared"])
        except (ValueError, TypeError, LookupError) as error:
            raise ValueError(f"the saved state does not fit this bundle: {error}") from None
        self._detector, self._alarm = detector, alarm
        self._last_named, self._last_cleared = named, cleared

    def _raise(self) -> AlarmEvent:
        within = min(_RELAPSE_WITHIN, self._detector.bundle.arl0 / 10)
        lately = self._detector.busy - self._last_cleared < within
        self._alarm = Alarm(self._detector)
        self._alarm.begin(relapse=lately and bool(self._last_named[self.w.argmax()]))
        return self._alarm.event("raised")

    def _clear(self) -> AlarmEvent | None:
        alarm, self._alarm = self._alarm, None
        if alarm is None:
            return None
        self._detector.evidence.scorer.frozen[:] = False
        self._last_named, self._last_cleared = alarm.named, self._detector.busy
        return alarm.event("cleared")


def warm_up(bundle: Bundle) -> None:
    """Compile, or load from the cache, every kernel that this bundle can need."""
    if not compiled():
        return
    monitor, values = Monitor(bundle), np.zeros(bundle.size)
    monitor.step(values)
    monitor._detector.presence.update(monitor.w, True)
    alarm = Alarm(monitor._detector)
    alarm.begin(relapse=True)
    for _ in range(STRIDE):
        alarm.advance()
    monitor._detector.evidence.w[:] = 1e6  # ties are sorted another way
    monitor._detector.combine()
    monitor.accept()
    monitor.step(values)
