"""One connection to the broker, from its first byte to its last. It is never used again.

paho runs no thread here, and has no queue that outlives the socket: what was not acknowledged is
for the caller to send again.
"""

import selectors
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from edged.errors import RunError
from edged.service.integrations.protocol import Outgoing
from edged.service.log import warn
from edged.service.mqtt.reading import BulkClient, PlainClient, Received
from edged.service.mqtt.refusals import explain_failure, explain_refusal
from edged.service.mqtt.settings import Mqtt, Secrets

_TIMEOUT_S = 10.0
_MOST_UNSENT_BYTES = 1 << 20
_MOST_UNACKNOWLEDGED = 10_000
_HUNG = "the broker stopped answering"


@dataclass(frozen=True)
class Plan:
    """All that it takes to connect."""

    mqtt: Mqtt
    secrets: Secrets
    client_id: str
    filters: Sequence[str]
    largest_payload: int
    recall: Sequence[str] = ()
    """Filters whose retained messages are read once, before the others are subscribed to."""
    will: Outgoing | None = None

    def needs_new_session(self, before: "Plan") -> bool:
        return (self.mqtt, self.largest_payload) != (before.mqtt, before.largest_payload)


class Session:
    def __init__(self, plan: Plan, drop: Callable[[str, str], None]) -> None:
        self.recalled: dict[str, bytes] = {}
        self.early: list[Received] = []
        """What arrived while the subscriptions were being made."""
        self.refused: list[str] = []
        """Filters that the broker would not subscribe us to."""
        self.unacknowledged: dict[int, str] = {}
        """The topics of QoS 1 messages, by their number."""
        self.ended = ""
        """Why it is over. Empty while it lasts."""
        self.filters: Sequence[str] = ()
        self._plan = plan
        self._answer: ReasonCode | None = None
        self._asked: dict[int | None, str] = {}
        self._unsent_bytes = 0
        self._client = self._new_client(drop)

    def open(self) -> None:
        """Connect and subscribe, or raise a RunError. It blocks."""
        try:
            self._handshake()
            return
        except (OSError, ValueError) as error:
            self.close()
            cause = self._explain(error)
        # Not raised above, where it would hold on to a socket that paho has left open.
        raise RunError(cause)

    def subscribe(self, filters: Sequence[str]) -> None:
        """Change the subscriptions to these."""
        gone = [one for one in self.filters if one not in filters]
        for one in filters:
            if one not in self.filters:
                self._asked[self._client.subscribe(one)[1]] = one
        if gone:
            self._asked[self._client.unsubscribe(gone)[1]] = ""
        self.filters, self.refused = filters, [one for one in self.refused if one in filters]

    @property
    def socket(self) -> Any:
        return self._client.socket()

    @property
    def more(self) -> bool:
        return self._client.more

    @property
    def writing(self) -> bool:
        return self._client.want_write()

    def exchange(self) -> list[Received]:
        """Read and write what can be, without waiting, and keep the connection alive."""
        client = self._client
        try:
            messages = client.read()
            if client.want_write():
                client.loop_write()
            client.loop_misc()
        except Exception as error:  # paho's parser has raised all kinds
            self.ended = self.ended or str(error) or type(error).__name__
            return []
        return messages

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int | None:
        """Return the message's number, or None if the connection has no room for it."""
        client = self._client
        if not client.want_write():
            self._unsent_bytes = 0
        full = len(self.unacknowledged) >= _MOST_UNACKNOWLEDGED
        if self.ended or full or self._unsent_bytes > _MOST_UNSENT_BYTES:
            return None
        self._unsent_bytes += len(topic) + len(payload)
        number = client.publish(topic, payload, qos, retain).mid
        if qos:
            self.unacknowledged[number] = topic
            client.on_publish = self._on_acknowledged
        return number

    def close(self) -> None:
        """If it still lasts, leave politely, so that the broker does not publish the will."""
        if not self.ended:
            self._client.disconnect()
        self.ended = self.ended or "closed"
        if self.socket is not None:
            self.socket.close()

    def _explain(self, error: Exception) -> str:
        if self._answer is None:
            return explain_failure(error, self._plan.mqtt)
        if self._answer.is_failure:
            return explain_refusal(self._answer)
        return (
            "the broker accepted us, then hung up or did not answer; check that its access "
            "list lets us subscribe, and that no other client has our client_id"
        )

    def _new_client(self, drop: Callable[[str, str], None]) -> PlainClient:
        plan, mqtt = self._plan, self._plan.mqtt
        client = (BulkClient if BulkClient.usable else PlainClient)(
            CallbackAPIVersion.VERSION2,
            plan.client_id,
            protocol=MQTTv5 if mqtt.protocol == "5" else MQTTv311,
            transport=mqtt.transport,
            reconnect_on_failure=False,
        )
        client.prepare(plan.largest_payload, drop)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe = client.on_unsubscribe = self._on_answer
        client.ws_set_options(mqtt.websocket_path)
        if mqtt.username:
            password = plan.secrets.password
            client.username_pw_set(mqtt.username, password.get_secret_value() if password else None)
        if plan.secrets.tls:
            client.tls_set_context(plan.secrets.tls)
            client.tls_insecure_set(not mqtt.tls_verify)
        if plan.will:
            client.will_set(*plan.will)
        return client

    def _handshake(self) -> None:
        plan, client = self._plan, self._client
        client.connect(*plan.mqtt.endpoint, keepalive=round(plan.mqtt.keepalive))
        if self.socket is None:
            raise ConnectionError
        # An alarm must not wait for the `stat` before it to be acknowledged.
        with (
            suppress(OSError),
            socket.fromfd(self.socket.fileno(), socket.AF_INET, socket.SOCK_STREAM) as same,
        ):
            same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wait(lambda: self._answer is not None)
        if plan.recall:
            # A broker answers in order, so its retained messages come before the last answer.
            for one in plan.recall:
                self._asked[client.subscribe(one)[1]] = ""
            self._asked[client.unsubscribe(list(plan.recall))[1]] = ""
            self._wait(lambda: not self._asked)
            self.recalled = {topic: payload for topic, payload, kept in self.early if kept}
        self.subscribe(plan.filters)
        self._wait(lambda: not self._asked)

    def _wait(self, done: Callable[[], bool]) -> None:
        self.early = []
        deadline = time.monotonic() + _TIMEOUT_S
        with selectors.DefaultSelector() as selector:
            while not self.ended and not done():
                if time.monotonic() > deadline:
                    raise TimeoutError
                if not selector.get_map():
                    selector.register(self.socket, selectors.EVENT_READ)
                if not self.more:
                    selector.select(0.1)
                self.early += self.exchange()
        if self.ended:
            raise TimeoutError if self.ended == _HUNG else ConnectionError

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._answer = reason
        if reason.is_failure:
            self.ended = str(reason)

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _more: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            cause = f'the broker said "{reason}"'
        else:
            cause = _HUNG if reason == "Keep alive timeout" else "the connection broke"
        self.ended = self.ended or cause

    def _on_answer(self, _client: Any, _data: Any, number: int, reasons: Any, _more: Any) -> None:
        wanted = self._asked.pop(number, "")
        if wanted and any(reason.is_failure for reason in reasons):
            self.refused.append(wanted)
            warn(
                "the broker refused a subscription",
                about=wanted,
                topic=wanted,
                fix="let this user read the topic in the broker's access list",
            )

    def _on_acknowledged(self, _client: Any, _data: Any, number: int, reason: Any, _: Any) -> None:
        topic = self.unacknowledged.pop(number, None)
        if topic and reason.is_failure:
            warn(
                "the broker refused a message",
                topic=topic,
                cause=str(reason),
                fix="let this user write the topic in the broker's access list",
            )
        if not self.unacknowledged:
            self._client.on_publish = None  # paho would build costly arguments for QoS 0 too
