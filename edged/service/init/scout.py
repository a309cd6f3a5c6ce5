"""What a broker carries: its topics, their streams as the daemon would name them, and the rest."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import from_json

from edged.ingest.decoder import Decoder
from edged.ingest.formats import sparkplug
from edged.ingest.limits import LONGEST_NAME, Limits
from edged.ingest.readings import Readings
from edged.ingest.source import FormatName, Source
from edged.ingest.topics import covers, narrowed
from edged.service.hearing import Heard, Hearing
from edged.service.init import units
from edged.service.init.families import PLAIN, Family, family_of, label_of
from edged.service.mqtt.reading import Received

MOST_KEPT = 50_000
"""Of streams, and of anything else that is remembered."""


@dataclass(slots=True)
class Topic:
    family: Family | None
    label: str = ""
    device: str = ""
    names: set[str] = field(default_factory=set)
    live: bool = False
    """Whether it had more than a retained message."""
    refusal: str = ""
    """The reason for which the decoder last dropped some of it."""


class Scout:
    def __init__(self, filters: Sequence[str], limits: Limits) -> None:
        self.filters, self._limits = filters, limits
        self.received = 0
        self.topics: dict[str, Topic] = {}
        """Those that had readings."""
        self.barren: dict[str, Topic] = {}
        """The first of those that had none."""
        self.families: dict[str, Family] = {}
        """By the filter that takes in the rest of each."""
        self.units: dict[str, str] = {}
        self.passed_over: Counter[str] = Counter()
        """The keys of numbers that a device's format knows to be housekeeping."""
        self._pairs = 0
        self._hearings: dict[FormatName, Hearing] = {}
        self._refusal = ""
        everything = [Source(topic=one, format="json") for one in filters]
        self._all_numbers = Decoder(everything, limits, lambda reason, detail: None, streams=0)

    @property
    def full(self) -> bool:
        return self._pairs >= MOST_KEPT

    def take(self, messages: Sequence[Received], at: float, wall: float) -> None:
        self.received += len(messages)
        for message in messages:
            if not self.full and len(message[0]) <= LONGEST_NAME:
                self._take(message, at, wall)

    def finish(self) -> dict[str, Heard]:
        """Return every stream, also those that only a retained message has shown."""
        streams: dict[str, Heard] = {}
        for hearing in self._hearings.values():
            self._note(hearing.finish())
            streams = hearing.retained | streams | hearing.streams
        return streams

    def _take(self, message: Received, at: float, wall: float) -> None:
        name, payload, retained = message
        known = self.topics.get(name) or self.barren.get(name)
        if known is None and not any(covers(one, name) for one in self.filters):
            return
        topic = known or self._meet(name)
        had_readings, self._refusal = bool(topic.names), ""
        if not had_readings:
            self.barren[name] = topic
        self._note(self._hearing(topic.family).take(message, at, wall))
        topic.refusal, topic.live = self._refusal or topic.refusal, topic.live or not retained
        if known is None or (topic.names and not had_readings):
            self._study(name, topic, payload, wall)
        if len(self.barren) > MOST_KEPT:
            self.barren.pop(name, None)

    def _meet(self, name: str) -> Topic:
        family = family_of(name)
        if family is None:
            return Topic(None)
        for one in self.filters:
            if covers(one, name) and len(self.families) < MOST_KEPT:
                self.families[narrowed(family.filter_for(name), one)] = family
        return Topic(family, family.label, family.device_of(name))

    def _hearing(self, family: Family | None) -> Hearing:
        """A stream's name depends on its topic and format alone, and not on the source's filter."""
        form = family.format if family else "auto"
        if form == "sparkplug" and not sparkplug.is_installed():
            form = "auto"  # which counts them as missing_extra
        if form not in self._hearings:
            sources = [Source(topic=one, format=form) for one in self.filters]
            self._hearings[form] = Hearing(sources, self._limits, self._drop, 2 * MOST_KEPT)
        return self._hearings[form]

    def _drop(self, reason: str, detail: str) -> None:
        self._refusal = reason

    def _note(self, batch: Sequence[tuple[str, Readings]]) -> None:
        for name, readings in batch:
            if name not in self.topics:
                self.topics[name] = self.barren.get(name) or self._meet(name)
                self.barren.pop(name, None)
            names = self.topics[name].names
            self._pairs -= len(names)
            names.update(readings.names)
            self._pairs += len(names)

    def _study(self, name: str, topic: Topic, payload: bytes, wall: float) -> None:
        """Do what is too slow for every message."""
        document: Any = None
        with suppress(ValueError):
            document = (
                from_json(payload) if len(payload) <= self._limits.max_payload_bytes else None
            )
        for stream, unit in units.stated(name, payload, document):
            if len(self.units) < MOST_KEPT and len(stream) <= LONGEST_NAME:
                self.units[stream] = unit
        if topic.names and topic.family is None:
            topic.label = label_of(payload, document)
            topic.device = (topic.label == PLAIN and name.rpartition("/")[0]) or name
        elif topic.names and isinstance(document, dict) and len(self.passed_over) < MOST_KEPT:
            numbers = (
                x for one in self._all_numbers.decode(name, payload, wall) for x in one.names
            )
            keys = set(map(_key, numbers)).difference(map(_key, topic.names))
            self.passed_over.update(sorted(key for key in keys if not key.isdigit()))


def _key(name: str) -> str:
    return name.rpartition("/")[2]
