"""Getting our messages to the broker, each with the care that it needs.

- A `stat` is sent now or never.
- Of a retained state, such as `silent`, the latest is sent as soon as it can be.
- An alarm message waits for its checkpoint, and then in the outbox until it is acknowledged.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from edged.messages import Message, encode
from edged.service.integrations.protocol import Integration, Outgoing
from edged.service.log import log, warn
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.session import Session
from edged.service.outbox import Letter, Outbox

_IN_FLIGHT = 10
# If the disk hangs, a late alarm is worse than the small risk of a doubled one.
_LONGEST_WAIT_FOR_DISK_S = 2.0


def prefix(name: str) -> str:
    return f"edged/{name}/"


def offline(name: str) -> Outgoing:
    return f"{prefix(name)}status", encode({"state": "offline"}), 1, True


class Publisher:
    def __init__(self, name: str, connection: Connection) -> None:
        self.outbox = Outbox()
        self.mark = 0
        """Counts the changes that must reach a checkpoint."""
        self.unsent_stats = 0
        self.standing: set[str] = set()
        """The integrations' topics on which we have left a retained message."""
        self._name, self._prefix = name, prefix(name)
        self._connection = connection
        self._integrations: Sequence[Integration] = ()
        self._commands: Mapping[str, bool] = {}
        self._session: Session | None = None
        self._states: dict[str, Outgoing] = {}  # not sent yet

    def say(self, messages: Iterable[Message], now: float) -> None:
        for message in messages:
            if not message.qos:
                topic, payload = self._prefix + message.topic, encode(message.payload)
                self.unsent_stats += not self._connection.publish(topic, payload)
            elif "id" in message.payload:
                self.post(message, now)
            else:
                self._state(message)

    def post(self, message: Message, now: float, *, first: bool = False) -> None:
        alarm = message.payload
        if alarm["state"] != "updated":
            log.info(f"alarm {alarm['state']}", id=alarm["id"], text=alarm["text"])
        self.mark += 1
        shed = self.outbox.shed
        self.outbox.add(Letter.of(message, self.mark, now), first=first)
        if self.outbox.shed > shed:
            warn("the outbox is full: updates and old, finished alarms are being dropped")

    def status(self, payload: dict[str, Any]) -> None:
        self._send_state((f"{self._prefix}status", encode(payload), 1, True))

    def retained_alarms(self, session: Session) -> dict[str, bytes]:
        """Return what the broker had on our alarm topics when this session began."""
        return {
            topic.removeprefix(self._prefix): payload for topic, payload in session.recalled.items()
        }

    def begin(self, session: Session, present: Sequence[Message]) -> None:
        """Give a new session the retained state, without an alarm that the broker has had."""
        self._settle()
        self._session = session
        self._withdraw(present)
        self._announce()
        retained = self.retained_alarms(session)
        self.outbox.forget_delivered(retained)
        for letter in self.outbox:
            letter.sent_as = None
        waiting = self.outbox.topics
        for message in present:
            if message.topic in waiting:
                continue
            if retained.get(message.topic) == encode(message.payload):
                self._translate(message)
            else:
                self._state(message)

    def configure(
        self,
        integrations: Sequence[Integration],
        commands: Mapping[str, bool],
        present: Sequence[Message],
    ) -> None:
        """`commands` says of each monitor whether it takes any."""
        self._integrations, self._commands = integrations, commands
        if self._session and not self._session.ended:
            self._withdraw(present)
            self._announce()
            for message in present:
                self._translate(message)

    def hear(self, topic: str, payload: bytes) -> None:
        if any(one.wants_announcement(topic, payload) for one in self._integrations):
            self._announce()

    def _withdraw(self, present: Sequence[Message]) -> None:
        """Take back what the integrations no longer speak for, as nothing else would clear it."""
        wanted: list[Outgoing] = []
        for one in self._integrations:
            wanted += one.announce(self._name, self._commands)
            for message in present:
                wanted += one.translate(self._name, message)
        for topic in self.standing - {topic for topic, *_ in wanted}:
            self._tell((topic, b"", 1, True))

    def _announce(self) -> None:
        for integration in self._integrations:
            for outgoing in integration.announce(self._name, self._commands):
                self._tell(outgoing)

    def _translate(self, message: Message) -> None:
        for integration in self._integrations:
            for outgoing in integration.translate(self._name, message):
                self._tell(outgoing)

    def _tell(self, outgoing: Outgoing) -> None:
        topic, payload, _, retain = outgoing
        if retain and payload:
            self.standing.add(topic)
        elif retain:
            self.standing.discard(topic)
        self._send_state(outgoing)

    def deliver(self, written_mark: int, now: float) -> None:
        """Send what has been waiting, as far as it is safe and the connection takes it."""
        if not self.outbox.letters and not self._states:
            return
        self._settle()
        session = self._session
        if session is None or session.ended:
            return
        for outgoing in list(self._states.values()):
            self._send_state(outgoing)
        for letter in self.outbox.letters[:_IN_FLIGHT]:
            if letter.sent_as is None:
                if letter.mark > written_mark and now < letter.posted_at + _LONGEST_WAIT_FOR_DISK_S:
                    break
                topic = self._prefix + letter.topic
                letter.sent_as = session.publish(topic, letter.payload, 1, True)
                if letter.sent_as is None:
                    break
                self._states.pop(topic, None)  # an older state must not follow it
                if self._integrations:
                    self._translate(Message(letter.topic, json.loads(letter.payload), 1, True))

    def _settle(self) -> None:
        if self._session:
            open_numbers = self._session.unacknowledged
            self.outbox.remove(
                lambda letter: letter.sent_as is not None and letter.sent_as not in open_numbers
            )

    def _state(self, message: Message) -> None:
        self._send_state((self._prefix + message.topic, encode(message.payload), 1, True))
        self._translate(message)

    def _send_state(self, outgoing: Outgoing) -> None:
        # Not a session that `begin` has not seen, which would get these twice.
        if self._session and self._session.publish(*outgoing) is not None:
            self._states.pop(outgoing[0], None)
        else:
            self._states[outgoing[0]] = outgoing
