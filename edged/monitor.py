"""The library's monitor: the engine, for values that are known by their place."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edged.compat import checkpoint_v1
from edged.detect.calibration import Bundle
from edged.engine import Engine
from edged.incidents.commands import Command
from edged.incidents.events import AlarmEvent, IncidentEvent, Result
from edged.incidents.settings import ADOPT_AFTER_S, Rules
from edged.kernels.arrays import Singles


class Monitor:
    """Watches streams for a change, one step at a time.

    `Monitor(load_bundle(path)).step(values)` is all it takes. The same bundle and values always
    give the same results. `step`, `command`, `reset` and `accept` are public.

    A change that stays becomes normal after `adopt_after` seconds, which may be infinite.
    """

    def __init__(self, bundle: Bundle, *, adopt_after: float = ADOPT_AFTER_S) -> None:
        if not adopt_after > 0:
            raise ValueError(f"adopt_after is {adopt_after}; give seconds, or math.inf for never")
        self._bundle, self._rules = bundle, Rules(adopt_after_s=adopt_after)
        self._names = bundle.streams or [str(index) for index in range(bundle.size)]
        self._engine = Engine(bundle, self._names, self._rules)
        self._shape = (bundle.size,)
        self._untold: list[IncidentEvent] = []

    def step(self, values: ArrayLike, time: float | None = None) -> Result:
        """Take one value for each stream, in the bundle's order, with NaN for a gap.

        `time` is the step's start in Unix seconds. Cycles and durations go by it. Without it, steps
        follow one another from the end of the history.
        """
        row, engine = np.ascontiguousarray(values, np.float64), self._engine
        if row.shape != self._shape:
            raise ValueError(f"expected {self._shape[0]} values, one a stream, not {row.shape}")
        if time is None:
            time = engine.register.time + self._bundle.period_s
        elif not math.isfinite(time):
            raise ValueError(f"the time is {time}; give Unix seconds, or None")
        result = engine.step(row, float(time))
        if self._untold:
            result.incidents, self._untold = (*self._untold, *result.incidents), []
        return result

    def command(
        self,
        word: str,
        streams: str | int | Iterable[str | int] | None = None,
        *,
        incident: str | None = None,
        duration: float | None = None,
        by: str | None = None,
        note: str | None = None,
    ) -> AlarmEvent | None:
        """Obey one of the daemon's commands, or raise a ValueError that says why not.

        `streams` are places in the values, or patterns for names. `duration` is in seconds. It
        returns the change in the alarm, if any. The next result has what happened to incidents.
        """
        chosen = [streams] if isinstance(streams, str | int | np.integer) else streams
        patterns = None if chosen is None else tuple(map(self._pattern, chosen))
        command = Command(word, patterns, incident, duration, by, note)
        _, incidents, event = self._engine.command(command, self._engine.register.time)
        self._untold += incidents
        return event

    def reset(self) -> AlarmEvent | None:
        """Forget all evidence. Return the `cleared` event if an alarm was open."""
        return self.command("reset")

    def accept(self) -> AlarmEvent | None:
        """Reset, and learn what follows as normal: for the named streams or, with none, for all."""
        return self.command("accept")

    @property
    def w(self) -> Singles:
        return self._engine.detector.w

    @property
    def alarm(self) -> bool:
        return self._engine.alarm.open

    def snapshot(self) -> dict[str, Any]:
        return self._engine.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot. If it does not fit, raise a ValueError and change nothing."""
        engine = Engine(self._bundle, self._names, self._rules)
        engine.restore(checkpoint_v1.engine_of_monitor(snapshot))
        self._engine = engine

    def _pattern(self, stream: str | int) -> str:
        if isinstance(stream, str):
            return stream
        if not 0 <= stream < len(self._names):
            raise ValueError(f"there is no stream {stream}; give 0 to {len(self._names) - 1}")
        return self._names[stream]
