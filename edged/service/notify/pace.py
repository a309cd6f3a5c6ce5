"""How soon a target may be sent another notice."""

from collections.abc import Sequence

# News is gathered until it pauses, so that a flood starts as a digest.
_PAUSE_S, _GATHER_S, _URGENT_GATHER_S = 2.0, 10.0, 5.0
# After so many notices in an hour, the gap before the next doubles.
_HOUR_S, _FREE, _FIRST_GAP_S = 3600.0, 5, 15.0
_LONGEST_GAP_S, _URGENT_GAP_S = 300.0, 30.0
_FIRST_RETRY_S = 2.0
_MOST_DOUBLINGS = 20


class Pace:
    def __init__(self) -> None:
        self.sent: list[float] = []
        self._failures, self._failed_at = 0, 0.0

    def allows(self, now: float, news: Sequence[float], urgent: Sequence[float]) -> bool:
        """Take the times of all that waits, and of its part that has high priority."""
        if not news:
            return False
        gathered = [max(news) + _PAUSE_S, min(news) + _GATHER_S]
        if now < min(gathered + [at + _URGENT_GATHER_S for at in urgent]):
            return False
        beyond = sum(now - at < _HOUR_S for at in self.sent) - _FREE
        return beyond < 0 or now >= self.sent[-1] + _gap(_FIRST_GAP_S, beyond, bool(urgent))

    def is_backing_off(self, now: float, *, urgent: bool) -> bool:
        wait_s = _gap(_FIRST_RETRY_S, self._failures - 1, urgent)
        return self._failures > 0 and now < self._failed_at + wait_s

    def delivered(self, now: float, *, counts: bool) -> None:
        self._failures = 0
        self.sent = [at for at in self.sent if now - at < _HOUR_S] + [now] * counts

    def failed(self, now: float) -> None:
        self._failures, self._failed_at = self._failures + 1, now


def _gap(first_s: float, doublings: int, urgent: bool) -> float:
    longest_s = _URGENT_GAP_S if urgent else _LONGEST_GAP_S
    return min(first_s * 2.0 ** min(doublings, _MOST_DOUBLINGS), longest_s)
