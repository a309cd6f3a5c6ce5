"""When edged watched and when not, so that a quiet past is not taken for a healthy one."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple

_MOST_SPANS = 1000
_SHORTEST_OUTAGE_S = 5.0  # connecting takes a moment
_SHORTEST_STANDSTILL_S = 30.0


class Span(NamedTuple):
    start: float
    end: float
    cause: Literal["stopped", "no_broker"]


class Downtime:
    def __init__(self) -> None:
        self._past: tuple[Span, ...] = ()
        self._cut_off_at: float | None = None
        self._noted_at: float | None = None
        # By monitor: the time that its earlier bundles have stepped through, and its present one.
        self._stepped_s: dict[str, tuple[float, float]] = {}

    @property
    def watched_s(self) -> dict[str, float]:
        return {monitor: sum(both) for monitor, both in self._stepped_s.items()}

    def note(self, wall: float, *, connected: bool) -> None:
        """Call it every few seconds.

        A longer wait is a machine that slept, or one that has only now learnt how long it was off.
        """
        last = wall if self._noted_at is None else self._noted_at
        wall = self._noted_at = max(wall, last)
        if self._cut_off_at is None and wall - last >= _SHORTEST_STANDSTILL_S:
            self._past = (*self._past, Span(last, wall, "stopped"))[-_MOST_SPANS:]
        if connected:
            self._past, self._cut_off_at = self.spans(wall), None
        elif self._cut_off_at is None:
            self._cut_off_at = wall

    def count(self, stepped_s: Mapping[str, float]) -> None:
        """Take the time that each monitor's steps cover. Another bundle counts from 0 again."""
        before, self._stepped_s = self._stepped_s, {}
        for monitor, now_s in stepped_s.items():
            earlier_s, last_s = before.get(monitor, (0.0, 0.0))
            self._stepped_s[monitor] = earlier_s + last_s * (now_s < last_s), now_s

    def spans(self, wall: float) -> tuple[Span, ...]:
        if self._cut_off_at is None or wall - self._cut_off_at < _SHORTEST_OUTAGE_S:
            return self._past
        return (*self._past, Span(self._cut_off_at, wall, "no_broker"))[-_MOST_SPANS:]

    def snapshot(self, wall: float) -> dict[str, Any]:
        return {
            "saved": wall,
            "spans": [list(span) for span in self.spans(wall)],
            "stepped": {monitor: list(both) for monitor, both in self._stepped_s.items()},
        }

    def restore(self, saved: Any, wall: float) -> None:
        """A kill counts from the last checkpoint, as all that was seen after it is forgotten."""
        with suppress(ValueError, TypeError, LookupError, AttributeError):
            spans = [Span(float(start), float(end), cause) for start, end, cause in saved["spans"]]
            spans.append(Span(float(saved["saved"]), wall, "stopped"))
            self._past = tuple(one for one in spans if one.start < one.end)[-_MOST_SPANS:]
            self._noted_at = max(spans[-1].start, wall)
            stepped = saved["stepped"].items()
            self._stepped_s = {name: (float(one), float(other)) for name, (one, other) in stepped}
