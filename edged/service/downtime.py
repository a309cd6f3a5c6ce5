"""The times when nothing was watched, so that a quiet past is not taken for a healthy one."""

from contextlib import suppress
from typing import Any, Literal, NamedTuple

_MOST_SPANS = 1000
_SHORTEST_OUTAGE_S = 5.0  # connecting takes a moment


class Span(NamedTuple):
    start: float
    end: float
    cause: Literal["stopped", "no_broker"]


class Downtime:
    def __init__(self) -> None:
        self._past: tuple[Span, ...] = ()
        self._cut_off_at: float | None = None

    def note(self, wall: float, *, connected: bool) -> None:
        if connected:
            self._past, self._cut_off_at = self.spans(wall), None
        elif self._cut_off_at is None:
            self._cut_off_at = wall

    def spans(self, wall: float) -> tuple[Span, ...]:
        if self._cut_off_at is None or wall - self._cut_off_at < _SHORTEST_OUTAGE_S:
            return self._past
        return (*self._past, Span(self._cut_off_at, wall, "no_broker"))[-_MOST_SPANS:]

    def snapshot(self, wall: float) -> dict[str, Any]:
        return {"saved": wall, "spans": [list(span) for span in self.spans(wall)]}

    def restore(self, saved: Any, wall: float) -> None:
        """A kill counts from the last checkpoint, as all that was seen after it is forgotten."""
        with suppress(ValueError, TypeError, LookupError):
            spans = [Span(float(start), float(end), cause) for start, end, cause in saved["spans"]]
            spans.append(Span(float(saved["saved"]), wall, "stopped"))
            self._past = tuple(one for one in spans if one.start < one.end)[-_MOST_SPANS:]
