"""How far a monitor has got with the history that is being published, by its `stat` messages.

A broker drops messages for a slow subscriber and tells nobody, so the publisher has to wait.
"""

import json
import math
from collections import deque

from edged.ingest.steps import tick_of
from edged.units import parse_time

STATS = "edged/+/+/stat"

_MOST_MESSAGES_AHEAD = 5000
_LEAST_STEPS_AHEAD = 6  # a monitor closes a step only when it has seen the next few
_MOST_REMEMBERED = 100_000
_TIMEOUT_S = 30.0


class Follower:
    """Follows the first monitor whose steps are those of the published readings."""

    def __init__(self) -> None:
        self._sent = 0
        self._unconfirmed: deque[tuple[float, int]] = deque(maxlen=_MOST_REMEMBERED)
        """Each time that has been published, with the count of messages before it."""
        self._first, self._last = math.inf, -math.inf
        self._topic: str | None = None
        self._reached, self._period = -math.inf, math.inf
        self._waiting_since: float | None = None

    def note_sent(self, time: float, messages: int) -> None:
        self._unconfirmed.append((time, self._sent))
        self._sent += messages
        self._first, self._last = min(self._first, time), time
        self._waiting_since = None

    def note_stat(self, topic: str, payload: bytes) -> None:
        try:
            time = parse_time(json.loads(payload)["time"])
        except (ValueError, TypeError, LookupError, RecursionError):
            return
        ours = max(self._first, self._reached) < time <= self._last
        if not ours or self._topic not in (None, topic):
            return
        self._period = min(self._period, round(time - self._reached, 6))
        self._topic, self._reached, self._waiting_since = topic, time, None
        while self._unconfirmed[0][0] < time:
            self._unconfirmed.popleft()

    def should_wait(self, time: float, now: float) -> bool:
        """Say whether readings of this time would run too far ahead of the monitor."""
        period = self._period
        if time - self._reached < _LEAST_STEPS_AHEAD * period or period == math.inf:
            return False
        # A pause within a step would let the monitor close it half full.
        within_step = tick_of(time, period) == tick_of(self._last, period)
        if within_step or self._sent - self._unconfirmed[0][1] < _MOST_MESSAGES_AHEAD:
            return False
        if self._waiting_since is None:
            self._waiting_since = now
        elif now - self._waiting_since > _TIMEOUT_S:
            self._topic, self._period = None, math.inf  # it has gone
            return False
        return True
