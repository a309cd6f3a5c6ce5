"""What the user has said of a monitor and of its streams."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edged.incidents.events import PRIORITIES, Priority
from edged.kernels.arrays import Integers
from edged.model.cleaning import Given, Kind
from edged.patterns import any_of

ADOPT_AFTER_S = 7 * 86400.0


@dataclass(frozen=True, kw_only=True)
class StreamRule:
    """One `[[monitor.stream]]`. Of those that match a stream, the last to give a key decides it."""

    match: str
    unit: str | None = None
    priority: Priority | None = None
    high: float | None = None
    low: float | None = None
    min_change: float | None = None
    kind: Kind | None = None
    invalid: tuple[float, ...] | None = None
    only_while: str | None = None


@dataclass(frozen=True, kw_only=True)
class Rules:
    adopt_after_s: float = ADOPT_AFTER_S
    streams: tuple[StreamRule, ...] = ()
    learns: bool = False
    false_alarm_every_s: float | None = None
    """In place of the bundle's budget."""


class Settings:
    """The rules, worked out for each stream."""

    def __init__(self, rules: Rules, names: Sequence[str], size: int) -> None:
        """`names` are in the order of the slots. The caller may add to them."""
        self.adopt_after_s, self.names = rules.adopt_after_s, names
        self._rules = [(any_of([rule.match]).match, rule) for rule in rules.streams]
        self._known = 0
        self.units: dict[int, str] = {}
        self._priorities = np.full(size, PRIORITIES.index("normal"), np.int8)
        self.high, self.low = np.full(size, np.inf), np.full(size, -np.inf)
        self.min_change = np.zeros(size)
        self.limited = self.tolerant = np.empty(0, np.int64)
        """The streams that have a `high` or `low`, and those that have a `min_change`."""
        self.gated = np.empty((2, 0), np.int64)
        """The streams that have an `only_while`, and then the stream that each goes by."""
        self._said: dict[str, dict[int, Any]] = {"kind": {}, "invalid": {}, "only_while": {}}
        self.refresh()

    @property
    def given(self) -> Given:
        slots, kinds, invalid = range(self._known), self._said["kind"], self._said["invalid"]
        return Given.of([*map(kinds.get, slots)], [invalid.get(slot, ()) for slot in slots])

    def refresh(self) -> None:
        """Work out the streams that have taken a slot since the last call."""
        known = min(len(self.names), self.high.size)  # an engine that learns has yet to grow
        if not self._rules or self._known == known:
            return
        for slot in range(self._known, known):
            for matches, rule in self._rules:
                if matches(self.names[slot]):
                    self._apply(rule, slot)
        self._known = known
        self.limited = np.flatnonzero(np.isfinite(self.high) | np.isfinite(self.low))
        self.tolerant = np.flatnonzero(self.min_change)
        slot_of = {name: slot for slot, name in enumerate(self.names[:known])}
        gates = self._said["only_while"]
        # A pattern for a whole machine also matches its gate, which must stay watched.
        pairs = [(s, slot_of[gate]) for s, gate in gates.items() if slot_of.get(gate, s) != s]
        self.gated = np.array(pairs, np.int64).reshape(-1, 2).T

    def name(self, slot: int) -> str:
        return self.names[slot] if slot < len(self.names) else f"slot {slot}"

    def priority(self, streams: Integers) -> Priority:
        return PRIORITIES[int(self._priorities[streams].max())]

    def priorities(self, streams: Integers) -> list[Priority]:
        return [PRIORITIES[rank] for rank in self._priorities[streams].tolist()]

    def _apply(self, rule: StreamRule, slot: int) -> None:
        for key, said in self._said.items():
            if getattr(rule, key) is not None:
                said[slot] = getattr(rule, key)
        if rule.unit is not None:
            self.units[slot] = rule.unit
        if rule.priority is not None:
            self._priorities[slot] = PRIORITIES.index(rule.priority)
        for given, kept in (
            (rule.high, self.high),
            (rule.low, self.low),
            (rule.min_change, self.min_change),
        ):
            if given is not None:
                kept[slot] = given
