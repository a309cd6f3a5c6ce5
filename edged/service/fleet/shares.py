"""Each gateway's share of our time and of the journal, so that one's flood costs no other."""

from collections import Counter
from collections.abc import Iterator

from edged.service.mqtt.reading import Received

# Entries in the journal: room for what piles up in an outage, and then a trickle.
BURST, _ENTRIES_A_SECOND = 1000.0, 1.0
_BYTES_AN_ENTRY = 2000  # a larger one counts as several
_STATES_A_LOOK, _EVENTS_A_LOOK = 50, 2000
_MOST_HELD, _MOST_HELD_BYTES = 400, 4 << 20


class Shares:
    def __init__(self) -> None:
        self._entries: dict[str, tuple[float, float]] = {}  # how many were left, and when
        self._states: Counter[str] = Counter()
        self._events: Counter[str] = Counter()
        self._held: dict[str, dict[str, Received]] = {}  # by gateway and topic
        self._held_bytes: Counter[str] = Counter()

    def may_write(self, gateway: str, now: float) -> bool:
        return self._left(gateway, now) >= 1

    def note_written(self, gateway: str, size: int, now: float) -> None:
        self._entries[gateway] = self._left(gateway, now) - max(size / _BYTES_AN_ENTRY, 1), now

    def take_names(self, gateway: str, count: int, now: float) -> bool:
        """Each silent stream that is named is a matter for notices. Half is kept for incidents."""
        if (left := self._left(gateway, now) - count) < BURST / 2 and count:
            return False
        self._entries[gateway] = left, now
        return True

    def may_read_event(self, gateway: str, now: float) -> bool:
        self._events[gateway] += 1
        return self._events[gateway] <= _EVENTS_A_LOOK and self.may_write(gateway, now)

    def may_read_state(self, gateway: str) -> bool:
        self._states[gateway] += 1
        return self._states[gateway] <= _STATES_A_LOOK and gateway not in self._held

    def hold(self, gateway: str, message: Received) -> bool:
        """Keep the latest on a retained topic for the next look. Say whether nothing is lost."""
        held = self._held.setdefault(gateway, {})
        older = held.pop(message[0], None)
        size = self._held_bytes[gateway] - (len(older[1]) if older else 0)
        fits = len(held) < _MOST_HELD and size + len(message[1]) <= _MOST_HELD_BYTES
        if fits:
            held[message[0]] = message
        self._held_bytes[gateway] = size + fits * len(message[1])
        return fits and older is None

    def release(self) -> Iterator[Received]:
        """Begin the next look, and hand over what was held."""
        held, self._held = self._held, {}
        for counts in (self._held_bytes, self._states, self._events):
            counts.clear()
        return (message for messages in held.values() for message in messages.values())

    def _left(self, gateway: str, now: float) -> float:
        left, at = self._entries.get(gateway, (BURST, now))
        return min(left + (now - at) * _ENTRIES_A_SECOND, BURST)
