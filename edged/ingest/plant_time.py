"""The plant's time: the middle one of its devices' clocks, which no minority can move.

A device is one shape of message, known by its first slot.
"""

import math
from collections import deque
from collections.abc import Iterable
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.ingest.steps import LONGEST_HOLE

IDLE_S = 2.0
"""Readings that pause for less have not stopped, however fast they came."""

_LEAST_PATIENCE_S = 10.0
_PUNCTUAL_S = 1.5
# Waiting for slow clocks loses no reading, but makes every incident so much later.
_LAG_S, _LAG_STEPS = 60.0, 10
_LIFELIKE = 0.5  # a plant that takes less of each real second is a replay
_INTERVALS = 3
_AGE_EVERY_S = 0.25
_DAY_S = 86400.0


class Clock(NamedTuple):
    """A timestamp, which runs on from the monotonic time at which it was heard."""

    said: float
    heard: float

    def at(self, now: float) -> float:
        return self.said + (now - self.heard)


class PlantTime:
    def __init__(self, size: int, period_s: float, reach_s: float) -> None:
        self.said, self.heard = np.full((2, size), np.nan)
        """Each device's clock. `heard` is NaN for one that has no vote."""
        self.clock = self.gateway = self._paced = Clock(0.0, 0.0)
        self.rival: Clock | None = None
        """The middle clock, while it is too far from `clock` to be taken at its word."""
        self.rival_since = self._aged_at = 0.0
        self._period, self._reach = period_s, reach_s
        self._longest_lag = min(max(_LAG_S, _LAG_STEPS * period_s), reach_s / 2)
        self._seen = np.full(size, -math.inf)  # `heard` at the last ageing
        self._quiet, self._usual = np.full((2, size), np.nan)
        self._waits: deque[float] = deque(maxlen=5)
        self._ratios: deque[float] = deque(maxlen=5)

    def set(self, clock: Clock) -> None:
        self.clock, self._paced, self.rival = clock, clock, None

    def vote(self, now: float, earliest: float) -> None:
        """Take the middle clock, if it is between a time and the reach of the present one."""
        voters = self.voters
        if not voters.size:
            return
        voters = self._credible(voters, now, earliest)
        places = [(voters.size - 1) // 2, voters.size // 2]
        middle = voters[(self.said[voters] - self.heard[voters]).argpartition(places)[places]]
        low, high = map(self._clock_of, middle.tolist())
        ours, chosen = self.clock.at(now), low
        # Of two halves that agree the slower counts. If they do not, the one that has stayed.
        if low.at(now) < max(earliest, high.at(now) - self._reach):
            stayed, left = sorted((low, high), key=lambda one: abs(one.at(now) - ours))
            chosen = left if self.favours(left, stayed) else stayed
        if not earliest <= chosen.at(now) <= ours + self._reach + self._period:
            self.rival, self.rival_since = chosen, self.rival_since if self.rival else now
            return
        self.clock, self.rival = chosen, None
        if (passed := chosen.said - self._paced.said) > 0.9 * self._period:
            self._waits.append(max(0.0, chosen.heard - self._paced.heard))
            self._ratios.append(min(1.0, self._waits[-1] / passed))
            self._paced = chosen

    def age(self, now: float, *, talking: bool) -> None:
        """Take the vote from devices that stay quiet for long while others speak."""
        if (seconds := now - self._aged_at) >= _AGE_EVERY_S:
            fresh = self.heard > self._seen
            self._seen[fresh], self._usual[fresh] = self.heard[fresh], self._quiet[fresh]
            self._quiet[fresh], self._aged_at = 0.0, now
            self._quiet += min(seconds, IDLE_S) * talking
            self.heard[self._quiet > np.fmax(self.patience_s, _INTERVALS * self._usual)] = np.nan

    def dismiss(self, before: float) -> None:
        self.heard[self.said < before] = np.nan

    def agreeing(self, devices: Iterable[int], clock: Clock) -> list[int]:
        errors = {one: self._clock_of(one).at(clock.heard) - clock.said for one in devices}
        return [one for one, error in errors.items() if abs(error) <= self._reach]

    def slowest(self, time: float) -> float:
        """Return the earliest last word of the voters that are not far behind a time."""
        said = self.said[self.voters]
        return float(said.min(initial=math.inf, where=said >= time - 2 * self._reach))

    def favours(self, one: Clock, other: Clock) -> bool:
        """Say whether the gateway's own clock clearly speaks for one clock against another."""
        return 2 * self._error(one) < self._error(other)

    @property
    def voters(self) -> NDArray[np.intp]:
        return np.flatnonzero(~np.isnan(self.heard))

    @property
    def live(self) -> bool:
        return self._error(self.clock) <= self._reach

    @property
    def ratio(self) -> float:
        """The real seconds that one of the plant's takes: 1, or less in a replay."""
        error = self._error(self.clock)
        if error <= self._period + IDLE_S:
            return 1.0
        # With no pace yet, it is live if it may only be in another zone.
        return median_high(self._ratios or [float(error < _DAY_S + self._period)])

    @property
    def pause_s(self) -> float:
        """The longest quiet that is no outage."""
        return max(IDLE_S, _INTERVALS * max(median_high(self._waits or [0]), self._step_s))

    @property
    def patience_s(self) -> float:
        return max(_LEAST_PATIENCE_S, LONGEST_HOLE * self._step_s)

    def snapshot(self, used: int) -> dict[str, Any]:
        lists = {"clock": [*self.clock], "gateway": [*self.gateway], "pace": [*self._ratios]}
        return lists | {"said": self.said[:used].copy(), "heard": self.heard[:used].copy()}

    def restore(self, state: dict[str, Any]) -> None:
        used = len(state["said"])
        self.said[:used], self.heard[:used] = state["said"], state["heard"]
        self.clock, self.gateway = Clock(*state["clock"]), Clock(*state["gateway"])
        self._ratios.extend(state["pace"])

    def wake(self, now: float, wall: float) -> float:
        """Run restored clocks on over the downtime, and return when that began."""
        stopped = now - max(0.0, wall - self.gateway.said)
        self.heard += stopped - self.gateway.heard
        self.set(Clock(self.clock.at(self.gateway.heard), stopped))
        return stopped

    @property
    def _step_s(self) -> float:
        return self._period * self.ratio

    def _credible(self, voters: NDArray[np.intp], now: float, earliest: float) -> NDArray[np.intp]:
        """Leave out those that stray from a live gateway's time, while two or half keep it.

        One box may have most of the topics, and so most of the votes.
        """
        if not self.live or median_high(self._ratios or [0.0]) < _LIFELIKE:
            return voters
        times = self.said[voters] + (now - self.heard[voters])
        ahead = times - self.gateway.at(now)
        if np.count_nonzero(np.abs(ahead) <= _PUNCTUAL_S) < min(2, voters.size / 2):
            return voters
        near = (-self._longest_lag <= ahead) & (ahead <= _PUNCTUAL_S)
        credible = voters[near & (times >= earliest)]
        return credible if credible.size else voters

    def _clock_of(self, device: int) -> Clock:
        return Clock(self.said.item(device), self.heard.item(device))

    def _error(self, clock: Clock) -> float:
        return abs(clock.at(self.gateway.heard) - self.gateway.said)
