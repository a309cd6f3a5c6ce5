"""Messages that have been read and not yet decoded. Under overload the oldest are shed.

The socket is always read at once, because a broker drops for a slow subscriber without a word.
"""

from collections import deque
from operator import itemgetter
from typing import NamedTuple

from edged.service.mqtt.reading import Received

MOST_BYTES = 16 << 20

_topic, _payload = itemgetter(0), itemgetter(1)


class Batch(NamedTuple):
    at: float
    """When it arrived, by the monotonic clock."""
    messages: list[Received]
    size: int


class Inbox:
    def __init__(self, most_messages: int) -> None:
        self.most_messages = most_messages
        self.batches: deque[Batch] = deque()
        self._messages = self._bytes = 0

    def add(self, messages: list[Received], at: float) -> list[Received]:
        """Return the messages that had to be shed."""
        size = sum(map(len, map(_topic, messages))) + sum(map(len, map(_payload, messages)))
        self.batches.append(Batch(at, messages, size))
        self._messages += len(messages)
        self._bytes += size
        shed = []
        while len(self.batches) > 1 and (
            self._messages > self.most_messages or self._bytes > MOST_BYTES
        ):
            shed += self.take().messages
        return shed

    @property
    def half_full(self) -> bool:
        return 2 * self._messages > self.most_messages or 2 * self._bytes > MOST_BYTES

    def take(self) -> Batch:
        batch = self.batches.popleft()
        self._messages -= len(batch.messages)
        self._bytes -= batch.size
        return batch
