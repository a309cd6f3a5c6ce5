"""What every format is given: one topic, its source's rules, and room to remember things."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

from edged.ingest.formats.values import judge
from edged.ingest.limits import LONGEST_NAME, Limits
from edged.ingest.readings import LARGEST_VALUE, Readings
from edged.ingest.slots import Drop
from edged.ingest.source import Source
from edged.patterns import any_of

Read = Callable[["Channel", bytes, float], Sequence[Readings]]
"""Decodes a payload that is not empty, given the wall clock. It may raise a Refusal."""

Item = tuple[str, object, float | None]
"""A path below the topic, a value as it came, and a time."""

ENTRY_BYTES = 300
"""About what a cached name or topic costs, besides its letters."""

_BYTES_A_STREAM = 1400
_SPARE_BYTES = 8_000_000
_NEVER = any_of(())
_NOT_TEXT = re.compile("[\ud800-\udfff\ufffd]")


class Refusal(Exception):
    """A whole message is of no use."""

    def __init__(self, reason: str, cause: str) -> None:
        self.reason, self.cause = reason, cause


@dataclass(frozen=True, eq=False)
class Format:
    read: Read
    takes_bare: bool = False
    """Whether a bare number is a reading, which lets the decoder take a short cut."""
    usual_topics: re.Pattern[str] = _NEVER
    """Found in the topics for which `auto` chooses this format."""
    idle_topics: re.Pattern[str] = _NEVER
    """Found in the topics that carry no readings."""
    housekeeping: re.Pattern[str] = _NEVER
    """Found in the names, before `strip_prefix`, of numbers that measure nothing."""

    def skips(self, topic: str) -> bool:
        return self.idle_topics.search(topic) is not None


class Channels(dict[str, "Channel | None"]):
    """The topics seen lately. When they have remembered too much, all is forgotten."""

    def __init__(self, streams: int) -> None:
        self._budget = self._left = _SPARE_BYTES + streams * _BYTES_A_STREAM

    def remember(self, topic: str, channel: "Channel | None") -> None:
        self.spend(ENTRY_BYTES + 2 * len(topic))
        self[topic] = channel

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            self.clear()
            self._left = self._budget


class Rules:
    """How one source's topics of one format are read and named."""

    def __init__(
        self, source: Source, form: Format, limits: Limits, drop: Drop, channels: Channels
    ) -> None:
        self.source, self.limits, self.drop = source, limits, drop
        self.read, self.takes_bare = form.read, form.takes_bare
        self.spend = channels.spend
        self.zone = ZoneInfo(source.timezone) if source.timezone else UTC
        self.has_layout = bool(source.layout_keys)
        self._housekeeping = form.housekeeping
        self._include = any_of(source.include or ["*"])
        self._exclude = any_of(source.exclude)
        self._asked_for = any_of(one for one in source.include if not one.endswith("*"))

    def name(self, whole: str) -> str | None:
        """Return the stream for a topic and path. None if it is unwanted, empty if unusable."""
        if len(whole) > LONGEST_NAME or _NOT_TEXT.search(whole):
            return ""
        name = whole.removeprefix(self.source.strip_prefix) or whole
        if not self._include.match(name) or self._exclude.match(name):
            return None
        if self._housekeeping.search(whole) and not self._asked_for.match(name):
            return None
        return name


class Channel:
    """One topic."""

    __slots__ = ("bare_names", "memory", "own_name", "rules", "topic")

    def __init__(self, topic: str, rules: Rules) -> None:
        self.topic, self.rules = topic, rules
        self.own_name = rules.name(topic)
        self.bare_names = (self.own_name,) if self.own_name and rules.takes_bare else None
        self.memory: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, found: object, size: int) -> None:
        self.memory[key] = found
        self.rules.spend(ENTRY_BYTES + size)

    def name(self, path: str) -> str | None:
        """Return the stream for a path below the topic. An unusable name is counted."""
        name: str | None
        try:
            name = self.memory[path]
        except KeyError:
            name = self.rules.name(f"{self.topic}/{path}" if path else self.topic)
            if name != "":
                self.remember(path, name, len(self.topic) + 2 * len(path))
                return name
            self.rules.drop("bad_name", f"{self.topic}/{path[:80]!a}")
        return name or None

    def refuse(self, reason: str, path: str) -> None:
        """Count one reading, unless its stream is unwanted anyway."""
        if name := self.name(path):
            self.rules.drop(reason, name)

    def check_count(self, count: int) -> None:
        if count > self.rules.limits.max_values:
            raise Refusal("too_many_values", "it has more fields than max_values")

    def collect(self, items: Iterable[Item]) -> list[Readings]:
        """Name and judge values that each have their own time, and group them by it."""
        by_time: dict[float | None, dict[str, float]] = {}
        known = self.memory.get
        for path, value, time in items:
            name = known(path) or self.name(path)
            if name is None:
                continue
            if type(value) is not float or not -LARGEST_VALUE < value < LARGEST_VALUE:
                value = judge(value)
                if isinstance(value, str):
                    self.rules.drop(value, name)
                    continue
            if time not in by_time:
                by_time[time] = {}
            by_time[time][name] = value
        return oldest_first(
            [Readings(tuple(one), tuple(one.values()), time) for time, one in by_time.items()]
        )


def oldest_first(batch: list[Readings]) -> list[Readings]:
    """Sort so that the latest reading wins its step. One with no time is of now."""
    if len(batch) > 1:
        batch.sort(key=lambda one: LARGEST_VALUE if one.time is None else one.time)
    return batch
