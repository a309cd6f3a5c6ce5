"""Getting our messages to the broker, each with the care that it needs.

- A `stat`, or the reply to a command that was refused, is sent now or never.
- Of a retained state, such as `silent`, the latest is sent as soon as it can be.
- The rest is written in the journal, and sent from there in order once a checkpoint has it.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from edged.messages import Message, encode
from edged.service.integrations.protocol import Integration, Outgoing
from edged.service.journal.journal import Journal
from edged.service.log import log
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.session import Session

_IN_FLIGHT = 10
# If the disk hangs, a late incident is worse than the small risk of a doubled one.
_LONGEST_WAIT_FOR_DISK_S = 2.0
_NOT_TO_SEND = -1


def prefix(name: str) -> str:
    return f"edged/{name}/"


def offline(name: str) -> Outgoing:
    return f"{prefix(name)}status", encode({"state": "offline"}), 1, True


class Publisher:
    def __init__(self, name: str, connection: Connection, journal: Journal) -> None:
        self.unsent_stats = 0
        self.standing: set[str] = set()
        """The integrations' topics on which we have left a retained message."""
        self._name, self._prefix = name, prefix(name)
        self._connection, self._journal = connection, journal
        self._integrations: Sequence[Integration] = ()
        self._commands: Mapping[str, bool] = {}
        self._session: Session | None = None
        self._states: dict[str, Outgoing] = {}  # not sent yet
        self._sent_as: dict[int, int] = {}  # from an entry's number to its message's in the session
        self._held_since: float | None = None

    def say(self, messages: Iterable[Message]) -> None:
        for message in messages:
            payload = message.payload
            if message.kind == "stat":
                topic = self._prefix + message.topic
                self.unsent_stats += not self._connection.publish(topic, encode(payload))
            elif message.kind == "silent":
                self._state(message)
            elif message.kind == "reply" and not payload["ok"]:  # junk must not fill the journal
                self._connection.publish(self._prefix + message.topic, encode(payload), 1)
            else:
                self._journal.add(message)
                if message.kind == "incident" and payload["state"] != "updated":
                    log.info(f"incident {payload['state']}", id=payload["id"], text=payload["text"])

    def withhold(self, monitor: str) -> None:
        """Never send what the journal holds so far of this monitor."""
        for entry in self._journal.undelivered():
            if entry.topic.startswith(f"{monitor}/"):
                self._sent_as[entry.number] = _NOT_TO_SEND

    def status(self, payload: dict[str, Any]) -> None:
        self._send_state((f"{self._prefix}status", encode(payload), 1, True))

    def recalled(self, session: Session) -> dict[str, bytes]:
        """Return what the broker had on our `alarm` and `incidents` when this session began."""
        return {
            topic.removeprefix(self._prefix): payload for topic, payload in session.recalled.items()
        }

    def begin(self, session: Session, present: Sequence[Message]) -> None:
        """Give a new session the retained state, without what the broker has had."""
        self.settle()
        self._session, journal = session, self._journal
        self._sent_as = {key: one for key, one in self._sent_as.items() if one == _NOT_TO_SEND}
        self._withdraw(present)
        self._announce()
        # A retained entry is the receipt for all before it, even if its acknowledgement was lost.
        retained = self.recalled(session)
        receipts = {
            entry.topic: entry.number
            for entry in reversed(list(journal.undelivered()))
            if retained.get(entry.topic) == entry.payload
        }
        journal.deliver_up_to(max(receipts.values(), default=0))
        waiting = {one.topic for one in journal.undelivered() if one.number not in self._sent_as}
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

    def deliver(self, safe: int, now: float) -> None:
        """Send what has been waiting, as far as the connection takes it and the entry `safe`."""
        if self._journal.delivered == self._journal.last and not self._states:
            return
        self.settle()
        session = self._session
        if session is None or session.ended:
            return
        for outgoing in list(self._states.values()):
            self._send_state(outgoing)
        if safe >= self._journal.last:
            self._held_since = None
        in_flight, receipted = 0, True
        for entry in self._journal.undelivered():
            in_flight += 1
            # Stopping between an entry and its receipt would double it, were we killed then.
            if in_flight > _IN_FLIGHT and receipted:
                break
            receipted = not entry.topic.endswith(("/incident", "/alarm"))
            if entry.number in self._sent_as:
                continue
            if entry.number > safe and self._must_wait(now):
                break
            message = Message.on(entry.topic, json.loads(entry.payload))
            topic = self._prefix + entry.topic
            if (number := session.publish(topic, entry.payload, 1, message.retain)) is None:
                break
            self._sent_as[entry.number] = number
            self._states.pop(topic, None)  # an older state must not follow it
            self._translate(message)

    def _must_wait(self, now: float) -> bool:
        self._held_since = now if self._held_since is None else self._held_since
        return now < self._held_since + _LONGEST_WAIT_FOR_DISK_S

    def settle(self) -> None:
        """Move the journal's cursor past what the broker has acknowledged."""
        journal = self._journal
        unacknowledged, reached = (
            self._session.unacknowledged if self._session else {},
            journal.last,
        )
        for entry in journal.undelivered():
            if entry.number not in self._sent_as or self._sent_as[entry.number] in unacknowledged:
                reached = entry.number - 1
                break
        if reached > journal.delivered:
            journal.deliver_up_to(reached)
            self._sent_as = {key: one for key, one in self._sent_as.items() if key > reached}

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

    def _state(self, message: Message) -> None:
        self._send_state((self._prefix + message.topic, encode(message.payload), 1, True))
        self._translate(message)

    def _send_state(self, outgoing: Outgoing) -> None:
        # Not a session that `begin` has not seen, which would get these twice.
        if self._session and self._session.publish(*outgoing) is not None:
            self._states.pop(outgoing[0], None)
        else:
            self._states[outgoing[0]] = outgoing
