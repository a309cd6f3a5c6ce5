"""Send a history to a broker, in order of time."""

import heapq
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from calib.broker.follower import Follower
from calib.broker.routes import Route
from calib.history import History, Series
from calib.progress import progress_bar
from edged.errors import RunError
from edged.ingest.steps import LONGEST_HOLE
from edged.service.mqtt.connection import Connection
from edged.units import format_time

MOST_MESSAGES_A_SECOND = 10_000
"""Well within what a subscriber written in Python can take."""

_LONGEST_CATCH_UP_S = 0.05
_TIMEOUT_S = 30.0
_ECHO_S, _LONGEST_ECHO_S = 3.0, 300.0


class Publisher:
    def __init__(self, connection: Connection, prefix: str, speed: float) -> None:
        """`speed` is seconds of history a second. The connection subscribes to `STATS`."""
        self.sent = 0
        self._connection, self._prefix, self._speed = connection, prefix, speed
        self._follower = Follower()
        self._due = self._free_at = time.monotonic()

    def publish(self, history: History, routes: Mapping[str, Route]) -> None:
        """Return when the broker has had every reading, or raise a RunError."""
        ordered = list(routes.values())
        streams = (_readings(history.streams[name], place) for place, name in enumerate(routes))
        total = sum(int(np.isfinite(history.streams[name].values).sum()) for name in routes)
        previous = math.inf
        with progress_bar("publish", total) as bar:
            for moment, group in groupby(heapq.merge(*streams), itemgetter(0)):
                hole = min(max(0.0, moment - previous), LONGEST_HOLE * history.period_s)
                self._due += hole / self._speed
                self._wait_for_turn(moment)
                previous, stamp, readings = moment, format_time(moment), list(group)
                self._follower.note_sent(moment, len(readings))
                for _, place, value in readings:
                    route = ordered[place]
                    send = self._send_last if self.sent + 1 == total else self._send
                    send(route.topic, route.payload(stamp, value))
                bar.update(len(readings))

    def _wait_for_turn(self, moment: float) -> None:
        while (left := self._due - time.monotonic()) > 0:
            self._listen(left)
        while self._follower.should_wait(moment, time.monotonic()):
            self._listen(1.0)

    def _send(self, topic: str, payload: bytes, qos: int = 0) -> None:
        now = time.monotonic()
        self._free_at = max(self._free_at, now - _LONGEST_CATCH_UP_S) + 1 / MOST_MESSAGES_A_SECOND
        if self.sent % 100 == 0:
            self._listen(0.0)
            time.sleep(max(0.0, self._free_at - now))
        while not self._connection.publish(topic, payload, qos):
            if time.monotonic() - now > _TIMEOUT_S:
                raise self._lost()
            self._listen(1.0)
        self.sent += 1

    def _send_last(self, topic: str, payload: bytes) -> None:
        """A broker works in order, so its receipt for the last message is one for all.

        But amqtt gives the receipt first, and discards what it has not passed on when we leave.
        So wait to hear the message too, unless an access list keeps the topics from us.
        """
        connection = self._connection
        connection.change(replace(connection.plan, filters=[f"{self._prefix}#"]))
        self._send(topic, payload, qos=1)
        began = heard_at = time.monotonic()
        while connection.connected and (now := time.monotonic()) < began + _LONGEST_ECHO_S:
            heard = connection.receive(_ECHO_S)
            if (topic, payload, False) in heard or (not heard and now > heard_at + _ECHO_S):
                break
            heard_at = now if heard else heard_at
        if not connection.flush(_TIMEOUT_S):
            raise self._lost()

    def _listen(self, timeout_s: float) -> None:
        for topic, payload, _ in self._connection.receive(timeout_s):
            self._follower.note_stat(topic, payload)
        if not self._connection.connected:
            raise self._lost()

    def _lost(self) -> RunError:
        return RunError(
            f"lost the broker after {self.sent:,} readings, of which the last may not have "
            "arrived; check the broker's log, and publish again"
        )


def _readings(series: Series, place: int) -> Iterator[tuple[float, int, float]]:
    for moment, value in zip(*series, strict=True):
        if math.isfinite(value):
            yield float(moment), place, float(value)
