"""Reading messages from paho's socket, many at a time.

paho makes three system calls and a dozen objects for each packet. `BulkClient` reads the socket in
large pieces, takes out the QoS 0 messages itself, and leaves every other packet to paho. It relies
on the private `_sock_recv` and `_sock_send`. Failing that, `PlainClient` gives the same results.
"""

import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5

from edged.service.mqtt.writing import GatheringClient

Received = tuple[str, bytes, bool]
"""A topic, a payload, and whether it is the broker's replay of a retained message."""

_PIECE = 1 << 16
_PLAIN_AT_ONCE = 500
_PUBLISH = 0x30  # at QoS 0, with the retain flag in its last bit
_QOS_1 = 0x02
_LONGEST_HEAD = 1 << 17  # a topic and properties
_PINGRESP, _SIGN_OF_LIFE_EVERY_S = b"\xd0\x00", 0.25


class PlainClient(GatheringClient):
    """Reads as paho does."""

    def prepare(self, largest_payload: int, drop: Callable[[str, str], None]) -> None:
        self._holds_receipts = False
        self.more = False
        """The last `read` stopped before the socket was empty."""
        self.unacknowledged: list[int] = []
        """The numbers of the messages at QoS 1, once `hold_receipts` has been called."""
        self._largest, self._drop = largest_payload, drop
        self._messages: list[Received] = []
        self.on_message = self._take

    def hold_receipts(self) -> None:
        self._holds_receipts = True
        self.manual_ack_set(True)

    def read(self) -> list[Received]:
        """Return some of the waiting messages. Raise an OSError if the connection has failed."""
        self.more = True
        for _ in range(_PLAIN_AT_ONCE):
            before = len(self._messages)
            if self.loop_read() or len(self._messages) == before:
                pending = getattr(self.socket(), "pending", None)  # TLS has a buffer of its own
                self.more = bool(pending and pending())
                break
        messages, self._messages = self._messages, []
        return messages

    def _take(self, _client: Client, _userdata: Any, message: MQTTMessage) -> None:
        if message.qos and self._holds_receipts:
            self.unacknowledged.append(message.mid)
        try:
            topic = message.topic
        except UnicodeDecodeError:
            self._drop("bad_topic", "a topic that is not UTF-8")
            return
        if len(message.payload) > self._largest:
            self._drop("too_large", topic)
        else:
            self._messages.append((topic, bytes(message.payload), bool(message.retain)))


class BulkClient(PlainClient):
    usable = hasattr(Client, "_sock_recv")

    def prepare(self, largest_payload: int, drop: Callable[[str, str], None]) -> None:
        super().prepare(largest_payload, drop)
        self._unread = b""  # the start of a packet
        self._for_paho = b""
        self._to_skip = 0
        self._sign_due = 0.0

    def read(self) -> list[Received]:
        pieces, size = [], 0
        try:
            while size < _PIECE:
                piece = super()._sock_recv(_PIECE)
                if not piece:
                    raise ConnectionResetError("the broker closed the connection")
                pieces.append(piece)
                size += len(piece)
            self.more = True
        except BlockingIOError:
            self.more = False
        except OSError:
            if not pieces:
                raise
            self.more = True  # hand over what came first; the next read fails again
        skipped = min(self._to_skip, size)
        self._to_skip -= skipped
        self._unread = self._split(self._unread + b"".join(pieces)[skipped:])
        if size and (now := time.monotonic()) >= self._sign_due:
            # paho's keep-alive sees only what paho reads, and the real answer may be far behind.
            self._sign_due = now + _SIGN_OF_LIFE_EVERY_S
            self._hand_over(_PINGRESP)
        messages, self._messages = self._messages, []
        return messages

    def _split(self, data: bytes) -> bytes:
        """Handle the whole packets, and return the rest."""
        keep, largest, has_properties = self._messages.append, self._largest, self._is_v5()
        start, size = 0, len(data)
        while start + 1 < size:
            first, length, body = data[start], data[start + 1], start + 2
            if length > 127:
                length, body = _variable_integer(data, start + 1)
            end = body + length
            if end > size:
                if length > largest + _LONGEST_HEAD and body + 2 <= size:
                    return self._skip(data, start, body, end)
                break
            if first & 0xFE != _PUBLISH or length < 2:
                self._hand_over(data[start:end])
            else:
                payload = topic_end = body + 2 + (data[body] << 8 | data[body + 1])
                if has_properties:
                    payload = sum(_variable_integer(data, topic_end))
                if payload > end:
                    raise ConnectionError("the broker sent a malformed message")
                try:
                    topic = data[body + 2 : topic_end].decode()
                except UnicodeDecodeError:
                    self._drop("bad_topic", "a topic that is not UTF-8")
                else:
                    if end - payload > largest:
                        self._drop("too_large", topic)
                    else:
                        keep((topic, data[payload:end], first != _PUBLISH))
            start = end
        return data[start:]

    def _is_v5(self) -> bool:
        return self.protocol == MQTTv5

    def _skip(self, data: bytes, start: int, body: int, end: int) -> bytes:
        """Refuse a huge message without ever holding it."""
        if data[start] & 0xF4 != _PUBLISH:
            raise ConnectionError("the broker sent a packet that is too large")
        topic_end = body + 2 + (data[body] << 8 | data[body + 1])
        if topic_end + 2 > len(data):
            return data[start:]
        if data[start] & _QOS_1:  # or a broker that keeps our session would send it for ever
            number = data[topic_end : topic_end + 2]
            stand_in = b"\x00\x01x" + number + b"\x00" * self._is_v5()
            self._hand_over(bytes([_PUBLISH | _QOS_1, len(stand_in)]) + stand_in)
            self._messages.pop()
        self._drop("too_large", data[body + 2 : topic_end].decode(errors="replace"))
        self._to_skip = end - len(data)
        return b""

    def _hand_over(self, packet: bytes) -> None:
        self._for_paho = packet
        if not self.loop_read() and self._for_paho == packet:
            BulkClient.usable = False
            raise ConnectionError("this version of paho-mqtt has to read the socket itself")

    def _sock_send(self, buf: bytes | bytearray) -> int:
        try:
            return super()._sock_send(buf)
        except OSError as error:
            # paho would close at once, with receipts unread. The next read fails after those.
            raise BlockingIOError from error

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._for_paho:
            raise BlockingIOError
        piece, self._for_paho = self._for_paho[:bufsize], self._for_paho[bufsize:]
        return piece


def _variable_integer(data: bytes, start: int) -> tuple[int, int]:
    """Return the value and where it ends. If it is cut short, it ends beyond the data."""
    value = 0
    for place, byte in enumerate(data[start : start + 4]):
        value |= (byte & 127) << 7 * place
        if byte < 128:
            return value, start + place + 1
    if len(data) >= start + 4:
        raise ConnectionError("the broker sent a malformed length")
    return 0, len(data) + 1
