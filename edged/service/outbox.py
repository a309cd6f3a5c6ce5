"""Alarm messages that the broker has not acknowledged yet, in order. It has no socket or file."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from edged.messages import Message, encode

MOST_MESSAGES = 1000
MOST_BYTES = 4 << 20


@dataclass(slots=True, eq=False)
class Letter:
    topic: str
    payload: bytes
    alarm_id: str
    state: str
    mark: int = 0
    """It may be sent once a checkpoint with this mark is written."""
    posted_at: float = 0.0
    sent_as: int | None = None
    """Its number in the present session."""

    @classmethod
    def of(cls, message: Message, mark: int = 0, now: float = 0.0) -> "Letter":
        payload = message.payload
        return cls(message.topic, encode(payload), payload["id"], payload["state"], mark, now)


class Outbox:
    def __init__(self) -> None:
        self.letters: list[Letter] = []
        self.shed = 0
        self._bytes = 0

    def __iter__(self) -> Iterator[Letter]:
        return iter(self.letters)

    def __len__(self) -> int:
        return len(self.letters)

    @property
    def topics(self) -> set[str]:
        return {letter.topic for letter in self.letters}

    def add(self, letter: Letter, *, first: bool = False) -> None:
        self.letters.insert(0 if first else len(self.letters), letter)
        self._bytes += len(letter.payload)
        while len(self) > MOST_MESSAGES or (self._bytes > MOST_BYTES and len(self) > 1):
            least = self._least_needed()
            self.shed += len(least)
            self.remove(least.__contains__)

    def remove(self, done: Callable[[Letter], bool]) -> None:
        self.letters = [letter for letter in self.letters if not done(letter)]
        self._bytes = sum(len(letter.payload) for letter in self.letters)

    def forget_delivered(self, retained: Mapping[str, bytes]) -> None:
        """Drop each letter that the broker has retained, and those before it on its topic."""
        last = {
            letter.topic: place
            for place, letter in enumerate(self.letters)
            if retained.get(letter.topic) == letter.payload
        }
        arrived = {one for place, one in enumerate(self) if place <= last.get(one.topic, -1)}
        self.remove(arrived.__contains__)

    def snapshot(self) -> list[list[Any]]:
        return [[one.topic, one.payload, one.alarm_id, one.state] for one in self.letters]

    def restore(self, state: list[list[Any]]) -> None:
        for topic, payload, alarm_id, alarm_state in state:
            self.add(Letter(str(topic), bytes(payload), alarm_id, alarm_state))

    def _least_needed(self) -> list[Letter]:
        """Choose an update, or else the oldest alarm that both began and ended in here."""
        for letter in self.letters:
            if letter.state == "updated":
                return [letter]
        ends = {(one.topic, one.alarm_id): one for one in self if one.state == "cleared"}
        for letter in self.letters:
            if letter.state == "raised" and (end := ends.get((letter.topic, letter.alarm_id))):
                return [letter, end]
        return self.letters[:1]
