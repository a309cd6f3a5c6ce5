"""One session's subscriptions. One that is refused is asked for again, as access lists change."""

import math
import time
from collections.abc import Collection, Sequence
from typing import Any

from paho.mqtt.client import Client

from edged.service.log import warn

FIX = "let this user read the topic in the broker's access list"
_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 8.0


class Subscriptions:
    def __init__(self, client: Client, kept: Collection[str]) -> None:
        self.refused: dict[str, str] = {}
        """The broker's reason, for each filter that it has yet to grant."""
        self.asked: dict[int | None, str] = {}
        self.ours: frozenset[str] = frozenset()
        """Topics that we only read back. We can do without them."""
        self._client, self._kept = client, kept
        self._all: list[str] = []
        self._retry_at, self._retry_s = math.inf, _FIRST_RETRY_S
        client.on_subscribe = self._on_answer

    def change(self, filters: Sequence[str], ours: Sequence[str]) -> None:
        before, self._all = set(self._all), list(dict.fromkeys([*ours, *filters]))
        self.ours = frozenset(ours)
        for one in self._all:
            if one not in before:
                self._ask(one)
        for one in before.difference(self._all):
            self._client.unsubscribe(one)
            self.refused.pop(one, None)

    def replay(self) -> None:
        """Have the broker send what is retained again."""
        for one in self._all:
            self._ask(one)

    def retry(self) -> None:
        if self.refused and time.monotonic() >= self._retry_at:
            self._retry_at, self._retry_s = math.inf, min(2 * self._retry_s, _LAST_RETRY_S)
            for one in self.refused:
                self._ask(one)

    def _ask(self, topic: str) -> None:
        self.asked[self._client.subscribe(topic, int(topic in self._kept))[1]] = topic

    def _on_answer(self, _client: Any, _data: Any, number: int, reasons: Any, _more: Any) -> None:
        topic = self.asked.pop(number, "")
        if not reasons[0].is_failure:
            self.refused.pop(topic, None)
        elif topic in self._all and topic not in self.ours:
            self.refused[topic] = str(reasons[0])
            self._retry_at = time.monotonic() + self._retry_s
            warn("the broker refused a subscription", about=topic, topic=topic, fix=FIX)
