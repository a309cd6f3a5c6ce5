"""A connection to the broker that comes back by itself.

All its work happens inside `receive`, on the caller's thread. Only connecting has a thread of its
own, because DNS and TLS can block for long.
"""

import secrets
import selectors
import socket
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from edged.errors import RunError
from edged.service.background import in_background
from edged.service.log import log, warn
from edged.service.mqtt.allowance import Allowance, SizeGuess
from edged.service.mqtt.opening import open_session
from edged.service.mqtt.reading import Received
from edged.service.mqtt.session import HUNG, Plan, Session
from edged.service.mqtt.settings import Mqtt, read_secrets

_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 4.0
BACK_WITHIN_S = 2.0
"""The longest wait after being hung up on, by which an evicted daemon shows itself."""
_SHORT_LIFE_S = 10.0
_SHORT_LIVES_FOR_HINT = 3
_LONGEST_WAIT_S = 1.0
_LARGEST_PAYLOAD = 1 << 24


def tool_id(tool: str, mqtt: Mqtt) -> str:
    """Return a client id that cannot evict the daemon, but starts as its own does."""
    return mqtt.tool_client_id or f"{mqtt.client_id or 'edged'}-{tool}-{secrets.token_hex(4)}"


class Connection:
    """As a context manager it connects at once or raises a RunError. Otherwise it keeps trying."""

    def __init__(
        self,
        mqtt: Mqtt,
        client_id: str,
        filters: Sequence[str] = (),
        *,
        drop: Callable[[str, str], None] = lambda reason, detail: None,
    ) -> None:
        self.session: Session | None = None
        self.problem = "not connected yet"
        """Why there is no session."""
        self.plan = Plan(mqtt, read_secrets(mqtt), client_id, filters, _LARGEST_PAYLOAD)
        self._drop = drop
        self._attempt: Future[Session] | None = None
        self._retry_at = self._opened_at = 0.0
        self._retry_s = _FIRST_RETRY_S
        self._short_lives = self._given_up = 0
        self._size = SizeGuess()
        self._shortcomings: list[str] = []
        self.unanswered = ""
        """The topic of the first message that the last session could not get through."""
        self._bell, self._push = socket.socketpair()
        self._bell.setblocking(False)
        self._push.setblocking(False)
        # Not select(), which paho's own loop uses: it fails for descriptors from 1024 up.
        self._selector, self._bell_only = selectors.DefaultSelector(), selectors.DefaultSelector()
        for selector in (self._selector, self._bell_only):
            selector.register(self._bell, selectors.EVENT_READ)
        self._watched: selectors.SelectorKey | None = None

    def __enter__(self) -> Self:
        try:
            session = self._open()
        except RunError as error:
            self.close()
            raise RunError(
                f"cannot connect to {self.plan.mqtt.address}: {self._told(error)}"
            ) from None
        self._adopt(session)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def connected(self) -> bool:
        return self.session is not None

    @property
    def keeps_ending(self) -> bool:
        """Say whether the broker takes us and soon hangs up, again and again."""
        lasted = self.connected and time.monotonic() - self._opened_at >= _SHORT_LIFE_S
        return self._short_lives >= _SHORT_LIVES_FOR_HINT and not lasted

    @property
    def given_up(self) -> int:
        """The count of messages that the broker has refused for good."""
        return self._given_up + (self.session.outbox.given_up if self.session else 0)

    @property
    def more(self) -> bool:
        """Say whether the last `receive` left messages waiting."""
        return self.session is not None and self.session.more

    def receive(self, timeout_s: float) -> list[Received]:
        """Return the next messages. It may return none, also before the time is up."""
        session = self.session
        if session is None:
            self._reconnect(timeout_s)
            return []
        if session.early:
            messages, session.early = session.early, []
            return messages
        if timeout_s > 0 and not session.more and not session.ended:
            self._watch(session)
            self._wait(self._selector, min(timeout_s, session.keepalive_s / 4 or timeout_s))
        messages = session.exchange()
        if session.ended:
            self._lose(session)
        return messages

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> bool:
        """Return False if it was not sent: there is no connection, or it is congested."""
        session = self.session
        return session is not None and session.publish(topic, payload, qos, retain) is not None

    def flush(self, timeout_s: float) -> bool:
        """Wait until all is written and acknowledged. Messages that come meanwhile are lost."""
        deadline, session = time.monotonic() + timeout_s, self.session
        while session and not session.ended and session.sending:
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            self.receive(left)
        return session is not None and not session.ended

    def change(self, plan: Plan) -> None:
        """Follow a new plan. New filters and secrets alone do not interrupt the connection."""
        if plan.needs_new_session(self.plan):
            self._leave()
            self._retry_at, self._retry_s, self._size = 0.0, _FIRST_RETRY_S, SizeGuess()
        elif self.session:
            self.session.subscriptions.change(plan.filters, plan.recall)
            self.session.outbox.refused.clear()  # the access list may have been put right
        self.plan = plan

    def rest(self, seconds: float) -> None:
        """Sleep while messages gather, unless woken."""
        self._wait(self._bell_only, seconds)

    def wake(self) -> None:
        """End a wait. Any thread may call it."""
        with suppress(OSError):
            self._push.send(b"\0")

    def close(self) -> None:
        self._leave()
        for resource in (self._selector, self._bell_only, self._bell, self._push):
            resource.close()

    def _leave(self) -> None:
        if self._watched:
            self._selector.unregister(self._watched.fd)
        if self.session:
            self._given_up = self.given_up
            self.session.close()
        if self._attempt:
            self._attempt.add_done_callback(_close_unwanted)
        self.session = self._watched = self._attempt = None

    def _wait(self, selector: selectors.BaseSelector, seconds: float) -> None:
        for key, _ in selector.select(min(seconds, _LONGEST_WAIT_S)):
            if key.fileobj is self._bell:
                self._bell.recv(4096)

    def _watch(self, session: Session) -> None:
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if session.writing else 0)
        if self._watched is None:
            self._watched = self._selector.register(session.socket.fileno(), events)
        elif self._watched.events != events:
            self._watched = self._selector.modify(self._watched.fd, events)

    def _reconnect(self, timeout_s: float) -> None:
        now = time.monotonic()
        if self._attempt is None and now >= self._retry_at:
            self._attempt = in_background(self._open, self.wake)
        attempt = self._attempt
        if attempt is None or not attempt.done():
            self.rest(timeout_s if attempt else min(timeout_s, self._retry_at - now))
            return
        self._attempt = None
        address = self.plan.mqtt.address
        if error := attempt.exception():
            self._short_lives = 0  # a broker that comes and goes is not a rival
            self._size = SizeGuess()  # and it may come back with other limits
            self._retry_later(str(error))
            warn("cannot connect to the broker", about=str(error), broker=address, cause=str(error))
            return
        self._adopt(session := attempt.result())
        if self._short_lives < _SHORT_LIVES_FOR_HINT:
            log.info("connected to the broker", broker=address, client_id=self.plan.client_id)
        else:
            warn("connected to the broker again", broker=address)
        known, self._shortcomings = self._shortcomings, session.outbox.allowance.shortcomings()
        for one in self._shortcomings:
            if one not in known:
                log.info(f"the broker {one}")

    def _open(self) -> Session:
        return open_session(self.plan, Allowance(packet_bytes=self._size.most), self._drop)

    def _told(self, error: RunError) -> str:
        """A broker that goes by the client id seldom says so."""
        if not any(words in str(error) for words in ("the broker answered", "hung up")):
            return str(error)
        return (
            f"{error}. Not to evict the daemon, this used its own id, {self.plan.client_id}; "
            "if the broker admits only certain ids, name a spare one as [mqtt] tool_client_id"
        )

    def _adopt(self, session: Session) -> None:
        self.session, self.problem, self._opened_at = session, "", time.monotonic()
        # They may have changed meanwhile.
        session.subscriptions.change(self.plan.filters, self.plan.recall)

    def _lose(self, session: Session) -> None:
        self._leave()
        warn("lost the broker", broker=self.plan.mqtt.address, cause=session.ended)
        outbox = session.outbox
        unanswered = [] if session.ended == HUNG else list(outbox.in_flight.values())
        self.unanswered = next(iter([*outbox.refused, *(one.topic for one in unanswered)]), "")
        if self._size.note(outbox.largest_passed, max((x.size for x in unanswered), default=0)):
            self.problem = session.ended  # and at once again, to find out
            return
        short = time.monotonic() - self._opened_at < _SHORT_LIFE_S
        self._short_lives = self._short_lives + 1 if short else 0
        self._retry_s = min(self._retry_s, BACK_WITHIN_S)
        if self._short_lives <= 1:
            self._retry_s = _FIRST_RETRY_S
        self._retry_later(session.ended)

    def _retry_later(self, problem: str) -> None:
        self.problem, self._retry_at = problem, time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)


def _close_unwanted(attempt: Future[Session]) -> None:
    if attempt.exception() is None:
        attempt.result().close()
