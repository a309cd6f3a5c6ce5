"""Getting our messages to the broker, each with the care that it needs.

- The reply to a command that was refused is sent now or never.
- So is a `stat`, once no earlier entry of the journal waits for its checkpoint.
- Of a retained state, such as `silent`, the latest is sent as soon as it can be.
- The rest is written in the journal, and sent from there in order once a checkpoint has it.
"""

import json
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from edged.messages import Message, Outgoing, encode
from edged.service.fleet_settings import FLEET
from edged.service.integrations.protocol import Integration
from edged.service.journal.journal import Journal
from edged.service.journal.records import Entry, gateway_of
from edged.service.log import log
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.outbox import Parcel
from edged.service.mqtt.session import Session
from edged.service.mqtt.shortening import stands_for
from edged.service.translator import Translator

_LONGEST_WAIT_FOR_DISK_S = 2.0
"""If the disk hangs, news that is late is worse than the small risk of its coming twice."""
_IN_FLIGHT = 10
_MOST_AHEAD = 500  # replies to junk, behind which an incident may have to wait
_NOT_TO_SEND = Parcel("", b"", retain=False, size=0, done=True)


def prefix(name: str) -> str:
    return f"edged/{name}/"


def offline(name: str) -> Outgoing:
    return f"{prefix(name)}status", encode({"state": "offline"}), 1, True


def _retains(session: Session) -> bool:
    return session.outbox.allowance.retain


class Publisher:
    def __init__(self, name: str, connection: Connection, journal: Journal) -> None:
        self.unsent_stats = 0
        self.shared = False
        """Another daemon has our topics, so the state that the broker holds is left alone."""
        self._prefix = prefix(name)
        self._translator = Translator(name, self._send_state, journal.open_in)
        self.standing = self._translator.standing
        self._connection, self._journal = connection, journal
        self._session: Session | None = None
        self._states: dict[str, Outgoing] = {}  # not sent yet
        self._sent_as: dict[int, Parcel] = {}  # by the entry's number
        self._owed: set[int] = set()  # entries that an earlier session could not get through
        self._said: set[str] = set()  # the topics of our own states in this session
        self._awaited: tuple[int, float] | None = None  # where the disk stands, and since when
        self.released = 0
        """The last entry that no longer waits for the disk."""
        self._stats: deque[tuple[int, str, bytes]] = deque()  # each with the entry before it

    def say(self, messages: Iterable[Message]) -> None:
        for message in messages:
            payload = message.payload
            if message.kind == "stat":
                self._stats.append((self._journal.last, message.topic, encode(payload)))
                self._send_stats()
            elif message.kind == "silent":
                self._state(message)
            elif message.kind == "reply" and not payload["ok"]:  # junk must not fill the journal
                session = self._connection.session
                if session and len(session.outbox.waiting) < _MOST_AHEAD:
                    session.publish(self._prefix + message.topic, encode(payload), 1, False)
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
        """Send it now or never, as the next is not far off."""
        session, topic = self._connection.session, f"{self._prefix}status"
        if session and not session.outbox.is_held(topic):
            session.publish(topic, encode(payload), 1, True)

    def summary(self, payload: bytes) -> None:
        """Of the fleet. An empty one takes the last off the broker."""
        self._send_state((self._prefix + FLEET, payload, 1, True))

    def of_monitors(self, recalled: Mapping[str, bytes]) -> dict[str, bytes]:
        """Return what is on an `alarm` or an `incidents`, by topics such as `plant/alarm`."""
        return {
            topic.removeprefix(self._prefix): payload
            for topic, payload in recalled.items()
            if topic.startswith(self._prefix) and topic.endswith(("/alarm", "/incidents"))
        }

    def expected(self) -> set[str]:
        """Return the recalled topics on which we may have left a retained message."""
        left = self.standing | {self._prefix + topic for topic in self._journal.retained}
        session = self._connection.session
        return left & session.subscriptions.ours if session and _retains(session) else set()

    def owed(self) -> list[int]:
        """Return the entries that later ones may have overtaken, as the broker put them off."""
        sent = self._sent_as
        put_off = {one.topic for one in sent.values() if one.refusals and not one.done}
        owed = {key for key, one in sent.items() if one.topic in put_off and not one.done}
        return sorted(owed | {key for key in self._owed if key > self._journal.delivered})

    def owe(self, entries: Iterable[int]) -> None:
        self._owed = set(entries)

    def begin(self, session: Session, present: Sequence[Message]) -> None:
        """Give a session the retained state that it lacks. Call it again if more is recalled."""
        self.settle()
        if session is not self._session:
            self._session, self._translator.held, self._said = session, {}, set()
            self.owe(self.owed())
            self._sent_as = {key: one for key, one in self._sent_as.items() if one.done}
            self._take_receipts(self.of_monitors(session.recalled))
            self._translator.announce()
        self._translator.held = session.recalled | self._translator.held
        if self.shared:
            return
        self._translator.withdraw(present)
        retained = self.of_monitors(session.recalled)
        waiting = {
            one.topic
            for one in self._journal.undelivered()
            if self._sent_as.get(one.number) is not _NOT_TO_SEND
        }
        for message in present:
            if message.topic in waiting:
                continue
            # Where nothing is retained, to say the alarm again would only be to double it.
            needless = message.kind == "alarm" and not _retains(session)
            needless |= message.topic in self._said
            if needless or stands_for(retained.get(message.topic), encode(message.payload)):
                self._translator.take_as_held(message)
                self._translator.translate(message, news=False)
            else:
                self._state(message, news=False)

    def configure(
        self,
        integrations: Sequence[Integration],
        commands: Mapping[str, bool],
        present: Sequence[Message],
    ) -> None:
        """`commands` says of each monitor whether it takes any."""
        self._translator.integrations, self._translator.commands = integrations, commands
        if self._session and not self._session.ended and not self.shared:
            self._translator.withdraw(present)
            self._translator.announce()
            for message in present:
                self._translator.translate(message, news=False)

    def hear(self, topic: str, payload: bytes) -> None:
        if any(one.wants_announcement(topic, payload) for one in self._translator.integrations):
            self._translator.announce()

    def deliver(self, safe: int, now: float) -> None:
        """Send what has been waiting, as far as the connection takes it and the entry `safe`."""
        last = self._journal.last
        if safe >= last:
            self._awaited = None
        elif self._awaited is None or self._awaited[0] != safe:
            self._awaited = safe, now
        hung = self._awaited and now >= self._awaited[1] + _LONGEST_WAIT_FOR_DISK_S
        self.released = last if hung else safe
        if self._journal.delivered < last or self._states:
            self._send_lasting()
        self._send_stats()

    def _send_stats(self) -> None:
        while self._stats and self._stats[0][0] <= self.released:
            _, topic, payload = self._stats.popleft()
            self.unsent_stats += not self._connection.publish(self._prefix + topic, payload)

    def _send_lasting(self) -> None:
        self.settle()
        session = self._session
        if session is None or session.ended:
            return
        for outgoing in list(self._states.values()):
            self._send_state(outgoing)
        if due := self._due():
            # An entry that the broker reads without its receipt may be doubled.
            with session.together():
                self._send_entries(session, due)

    def _due(self) -> list[Entry]:
        due: list[Entry] = []
        in_flight, receipted = 0, True
        for entry in self._journal.undelivered():
            if gateway_of(entry.topic.rpartition("/")[0]):  # which has published it itself
                self._sent_as[entry.number] = _NOT_TO_SEND
                continue
            in_flight += 1
            if in_flight > _IN_FLIGHT and receipted:
                break
            receipted = not entry.topic.endswith(("/incident", "/alarm"))
            if entry.number in self._sent_as:
                continue
            if entry.number > self.released:
                break
            due.append(entry)
        return due

    def _send_entries(self, session: Session, entries: Sequence[Entry]) -> None:
        for entry in entries:
            message = Message.on(entry.topic, json.loads(entry.payload))
            topic = self._prefix + entry.topic
            if (parcel := session.publish(topic, entry.payload, 1, message.retain)) is None:
                break
            self._sent_as[entry.number] = parcel
            self._said.add(entry.topic)
            self._states.pop(topic, None)  # an older state must not follow it
            self._translator.translate(message)

    def settle(self) -> None:
        """Move the journal's cursor past what the broker has acknowledged."""
        journal, reached = self._journal, self._journal.last
        for entry in journal.undelivered():
            if entry.number not in self._sent_as or not self._sent_as[entry.number].done:
                reached = entry.number - 1
                break
        if reached > journal.delivered:
            journal.deliver_up_to(reached)
            self._sent_as = {key: one for key, one in self._sent_as.items() if key > reached}

    def _take_receipts(self, retained: Mapping[str, bytes]) -> None:
        """A retained entry is the receipt for all before it, even if its own answer was lost."""
        entries = list(self._journal.undelivered())
        receipts = {
            entry.topic: entry.number
            for entry in reversed(entries)
            if stands_for(retained.get(entry.topic), entry.payload)
        }
        last = max(receipts.values(), default=0)
        for entry in entries:
            overtaken = entry.number in self._owed and entry.number > receipts.get(entry.topic, 0)
            if entry.number <= last and not overtaken:
                self._sent_as[entry.number] = _NOT_TO_SEND
        self.settle()

    def _state(self, message: Message, *, news: bool = True) -> None:
        self._send_state((self._prefix + message.topic, encode(message.payload), 1, True))
        self._said.add(message.topic)
        self._translator.translate(message, news=news)

    def _send_state(self, outgoing: Outgoing) -> None:
        # Not a session that `begin` has not seen, which would get these twice.
        session = self._session
        if session and not session.outbox.is_held(outgoing[0]) and session.publish(*outgoing):
            self._states.pop(outgoing[0], None)
        else:
            self._states[outgoing[0]] = outgoing
