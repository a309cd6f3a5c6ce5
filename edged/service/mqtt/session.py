"""One connection to the broker, from its first byte to its last. It is never used again.

paho runs no thread here, and has no queue that outlives the socket: what was not acknowledged is
for the caller to send again.
"""

import selectors
import socket
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from paho.mqtt.client import MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edged.errors import RunError
from edged.messages import Outgoing
from edged.service.mqtt.allowance import Allowance
from edged.service.mqtt.outbox import Outbox, Parcel
from edged.service.mqtt.reading import BulkClient, PlainClient, Received
from edged.service.mqtt.refusals import explain_failure, explain_refusal, may_be_the_will
from edged.service.mqtt.settings import Mqtt, Secrets
from edged.service.mqtt.subscriptions import Subscriptions

HUNG = "the broker stopped answering"
_TIMEOUT_S = 10.0
_MOST_OVERHEARD = 100
_KEPT_FOR_S = 7 * 86400

_topic = itemgetter(0)


@dataclass(frozen=True)
class Plan:
    """All that it takes to connect."""

    mqtt: Mqtt
    secrets: Secrets
    client_id: str
    filters: Sequence[str]
    largest_payload: int
    recall: Sequence[str] = ()
    """Topics of our own. What comes on them is set aside, in `recalled` and `overheard`."""
    will: Outgoing | None = None
    kept: Collection[str] = ()
    """The filters whose messages the broker is to keep for us while we are away."""

    def needs_new_session(self, before: "Plan") -> bool:
        return (self.mqtt, self.largest_payload) != (before.mqtt, before.largest_payload)


class WillRefused(RunError):
    """The broker would not have us, and a will that asks for less may help."""


class Session:
    def __init__(self, plan: Plan, allowance: Allowance, drop: Callable[[str, str], None]) -> None:
        self.recalled: dict[str, bytes] = {}
        """What the broker had retained. It may come at any time."""
        self.overheard: deque[Received] = deque(maxlen=_MOST_OVERHEARD)
        """All that has come on those topics, for the caller to take."""
        self.early: list[Received] = []
        """What arrived while the subscriptions were being made."""
        self.ended = ""
        """Why it is over. Empty while it lasts."""
        self._plan = plan
        self._answer: ReasonCode | None = None
        self._client = self._new_client(allowance, drop)
        self.outbox = Outbox(self._client, allowance)
        self.subscriptions = Subscriptions(self._client, plan.kept)

    def connect(self) -> None:
        """Raise a RunError unless the broker takes us. It blocks."""
        self._or_explain(self._connect)

    def listen(self) -> None:
        """Subscribe, or raise a RunError. It blocks."""
        self.subscriptions.change(self._plan.filters, self._plan.recall)
        # On a slow link an answer can be far behind the retained messages of the filter before it.
        self._or_explain(lambda: self._wait(lambda: not self.subscriptions.asked))

    @property
    def socket(self) -> Any:
        return self._client.socket()

    @property
    def keepalive_s(self) -> int:
        return self._client.keepalive

    @property
    def more(self) -> bool:
        return self._client.more

    @property
    def writing(self) -> bool:
        return self._client.want_write()

    @property
    def sending(self) -> bool:
        """Say whether the broker has yet to get or to answer a message."""
        return bool(self.writing or self.outbox.in_flight or self.outbox.waiting)

    def exchange(self) -> list[Received]:
        """Read and write what can be, without waiting, and keep the connection alive."""
        client, messages = self._client, []
        try:
            messages = client.read()
            if not self.ended:
                self.outbox.send()
                self.subscriptions.retry()
            if client.want_write():
                client.loop_write()
            client.loop_misc()
        except Exception as error:  # paho's parser has raised all kinds
            self.ended = self.ended or str(error) or type(error).__name__
        ours = self.subscriptions.ours
        if not ours or ours.isdisjoint(map(_topic, messages)):
            return messages
        self.overheard += (said := [one for one in messages if one[0] in ours])
        self.recalled |= {topic: payload for topic, payload, retained in said if retained}
        return [one for one in messages if one[0] not in ours]

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> Parcel | None:
        """Return None if the connection has no room for it."""
        return None if self.ended else self.outbox.put(topic, payload, qos, retain)

    def take_receipts(self) -> list[int]:
        """The broker keeps what has come on the `kept` filters until it is given these."""
        numbers, self._client.unacknowledged = self._client.unacknowledged, []
        return numbers

    def give_receipts(self, numbers: Sequence[int]) -> None:
        for number in () if self.ended else numbers:
            self._client.ack(number, 1)

    def together(self) -> AbstractContextManager[None]:
        """Let the broker read all that is published meanwhile, or none, as far as we can."""
        return self._client.together()

    def close(self) -> None:
        """If it still lasts, leave politely, so that the broker does not publish the will."""
        if not self.ended:
            self._client.disconnect()
        self.ended = self.ended or "closed"
        if self.socket is not None:
            self.socket.close()

    def _or_explain(self, work: Callable[[], object]) -> None:
        try:
            work()
            return
        except (OSError, ValueError) as error:
            self.close()
            cause = self._explain(error)
            kind = WillRefused if may_be_the_will(error, self._answer) else RunError
        # Not raised above, where it would hold on to a socket that paho has left open.
        raise kind(cause)

    def _explain(self, error: Exception) -> str:
        if self._answer is None:
            return explain_failure(error, self._plan.mqtt)
        if self._answer.is_failure:
            return explain_refusal(self._answer)
        return (
            "the broker accepted us, then hung up or did not answer; check that its access "
            "list lets us subscribe, and that no other client has our client_id"
        )

    def _new_client(self, allowance: Allowance, drop: Callable[[str, str], None]) -> PlainClient:
        plan, mqtt = self._plan, self._plan.mqtt
        client = (BulkClient if BulkClient.usable else PlainClient)(
            CallbackAPIVersion.VERSION2,
            plan.client_id,
            clean_session=None if mqtt.protocol == "5" else not plan.kept,
            protocol=MQTTv5 if mqtt.protocol == "5" else MQTTv311,
            transport=mqtt.transport,
            reconnect_on_failure=False,
        )
        client.prepare(plan.largest_payload, drop)
        if plan.kept:
            client.hold_receipts()
        client.max_inflight_messages_set(0)  # the outbox sees to it
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.ws_set_options(mqtt.websocket_path)
        if mqtt.username:
            password = plan.secrets.password
            client.username_pw_set(mqtt.username, password.get_secret_value() if password else None)
        if plan.secrets.tls:
            client.tls_set_context(plan.secrets.tls)
            client.tls_insecure_set(not mqtt.tls_verify)
        if plan.will:
            topic, payload, qos, retain = plan.will
            client.will_set(topic, payload, min(qos, allowance.qos), retain and allowance.retain)
        return client

    def _connect(self) -> None:
        mqtt = self._plan.mqtt
        keepalive = min(round(mqtt.keepalive), self.outbox.allowance.keepalive_s)
        if self._plan.kept and mqtt.protocol == "5":
            asked = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            asked.SessionExpiryInterval = _KEPT_FOR_S
            self._client.connect(*mqtt.endpoint, keepalive, clean_start=False, properties=asked)
        else:
            self._client.connect(*mqtt.endpoint, keepalive)
        if self.socket is None:
            raise ConnectionError
        # An alarm must not wait for the `stat` before it to be acknowledged.
        with (
            suppress(OSError),
            socket.fromfd(self.socket.fileno(), socket.AF_INET, socket.SOCK_STREAM) as same,
        ):
            same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not self._wait(lambda: self._answer is not None):
            raise TimeoutError

    def _wait(self, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _TIMEOUT_S
        with selectors.DefaultSelector() as selector:
            while not self.ended and not done() and time.monotonic() < deadline:
                if not selector.get_map():
                    selector.register(self.socket, selectors.EVENT_READ)
                if not self.more:
                    selector.select(0.1)
                self.early += self.exchange()
        if self.ended:
            raise TimeoutError if self.ended == HUNG else ConnectionError
        return done()

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, more: Any) -> None:
        self._answer = reason
        self.outbox.allowance = self.outbox.allowance.narrowed(more)
        if reason.is_failure:
            self.ended = str(reason)

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _more: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            cause = f'the broker said "{reason}"'
        else:
            cause = HUNG if reason == "Keep alive timeout" else "the connection broke"
        self.ended = self.ended or cause
