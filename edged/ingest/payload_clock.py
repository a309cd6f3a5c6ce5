"""Steps by the readings' own times, at any speed and from any era.

- A step closes when most devices are past its end by a tolerance, or when the readings stop.
- A reading that is off the timeline is held. If the timeline takes a new step, the reading is
  refused. If the timeline has stopped, time may have jumped, and the timeline follows.
- Readings in order of time give what `tabulate` gives.
"""

import math
from enum import IntEnum
from itertools import accumulate
from typing import Any

import numpy as np

from edged.ingest.devices import Devices
from edged.ingest.held import Held, Hold
from edged.ingest.pace import IDLE_S, Pace
from edged.ingest.readings import Readings
from edged.ingest.slots import Route, Slots
from edged.ingest.steps import EARLIEST, LATEST, LONGEST_HOLE, SLACK_S, Step, tick_of
from edged.ingest.timeline import Row, Timeline

_TOLERANCE_S = 2.0
_LOOK_EVERY_S = 0.25
_ABANDON_AFTER_S = 60.0
# A device that has lost its time starts again from 1970, 1980 or 2000.
_YEAR_2001 = 978307200.0
_YEAR_S = 365 * 86400.0


class _Standing(IntEnum):
    """How believable a time is, by the gateway's clock."""

    UNLIKELY = 0
    LIKELY = 1
    LIVE = 2


class PayloadAligner:
    def __init__(self, slots: Slots, period_s: float) -> None:
        self.due = -math.inf
        self._slots, self._routes, self._period = slots, slots.routes, period_s
        self._line = Timeline(slots.size)
        self._rows = self._line.rows
        self._devices = Devices(slots.size, period_s)
        self._said, self._heard = self._devices.said, self._devices.heard
        self._tolerance = min(max(_TOLERANCE_S, period_s / 10), self._line.reach / 4 * period_s)
        self._pace = Pace(period_s, self._tolerance)
        self._hold = Hold()
        self._following = False
        self._wall = 0.0
        # Waiting is measured between polls, so that a backlog in the queue does not count as it.
        self._polled: float | None = None
        self._held_since: float | None = None
        self._quiet_since = 0.0
        self._spoke = False

    def add(self, readings: Readings, at: float) -> None:
        names, values, time = readings
        route = self._routes.get(names)
        if route is None:
            route = self._slots.route(names)
        picked: Any = values
        if not isinstance(route, int):
            picked = self._slots.pick(route, values)
            if route.lead < 0:
                return
        if time is None or not EARLIEST < time < LATEST:
            self._slots.refuse("no_time", names)
        else:
            self._place(names, route, picked, time, at)

    def poll(self, monotonic: float, wall: float) -> list[Step]:
        if self._polled is None:
            self._wake(monotonic)
        # If we stood still ourselves, the readings may be waiting unread.
        stalled = self._polled is None or monotonic - self._polled > IDLE_S
        self._polled, self._wall = monotonic, wall
        if self._hold.readings:
            if self._held_since is None or stalled:
                self._held_since = monotonic
            stopped = monotonic - self._pace.advanced_at >= self._pace.longest_wait(self._age)
            if stopped and monotonic - self._held_since >= IDLE_S:
                self._judge()
        if self._spoke or stalled:
            self._quiet_since, self._spoke = monotonic, False
        # A first step from an unlikely era waits for the verdict on those who disagree.
        doubted = self._hold.readings and not (self._line.begun or self._standing(self._newest))
        if self._rows and not self._line.closed and not doubted:
            self._close_due(monotonic)
        self.due = monotonic + _LOOK_EVERY_S
        closed, self._line.closed = self._line.closed, []
        return closed

    def blank(self) -> None:
        for row in self._rows.values():
            row.values.fill(np.nan)

    def snapshot(self) -> dict[str, Any]:
        held, used = self._hold.readings, len(self._slots.names)
        return {
            "timeline": self._line.snapshot(used),
            "devices": self._devices.snapshot(used),
            "held": [[one.names, np.array(one.values, float), one.time] for one in held],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._line.restore(state["timeline"])
        self._devices.restore(state["devices"])
        for names, values, time in state["held"]:
            route, tick = self._slots.route(tuple(names)), tick_of(time, self._period)
            self._hold.append(Held(tuple(names), route, values, time, 0.0, tick))

    @property
    def _newest(self) -> float:
        return self._line.last * self._period

    @property
    def _age(self) -> float:
        return self._wall - self._newest

    def _wake(self, now: float) -> None:
        self._devices.wake(now)
        self._pace.advanced_at = now
        for one in self._release():
            self._hold.append(one._replace(at=now))

    def _place(
        self, names: tuple[str, ...], route: int | Route, values: Any, time: float, at: float
    ) -> None:
        tick = math.floor((time + SLACK_S) / self._period)
        row = self._rows.get(tick) or self._admit(Held(names, route, values, time, at, tick))
        if row is None:
            return
        if isinstance(route, int):
            device = route
            if time >= row.time_cells[route]:
                row.value_cells[route], row.time_cells[route] = values[0], time
        else:
            device = route.lead
            row.write(route, values, time)
        if time > row.newest:
            row.newest = time
        # A clock that stands still is as good as silent, and holds nobody back.
        if time > self._said[device]:
            self._said[device], self._heard[device] = time, at
        self._spoke = True

    def _admit(self, one: Held) -> Row | None:
        """Return the row for a reading whose step is not open, or hold the reading."""
        line = self._line
        if not line.started:
            self._move_to(one)
        elif line.takes(one.tick) and one.tick > line.last and (rival := self._rival()):
            self._follow(rival)
        if not line.takes(one.tick):
            self._keep(one)
            return None
        if one.tick > line.last:
            self._advance(one)
        row = self._rows.get(one.tick) or line.open(one.tick)
        if line.closed:
            self.due = -math.inf
        return row

    def _advance(self, one: Held) -> None:
        """Take note that a reading opens a new step."""
        self._pace.advance(one.tick - self._line.last, one.at)
        self._refuse(self._release(), blame=True)
        clock = self._devices.clock(self._newest, one.at)
        if clock > one.time:
            # This is a backlog after an outage, and the other devices may have one too.
            self._devices.set_back(clock - one.time)
        self._close_passed(min(clock, one.time))

    def _close_passed(self, clock: float) -> None:
        passed = tick_of(clock - self._tolerance, self._period)
        self._line.close_before(min(passed, self._line.last))

    def _close_due(self, now: float) -> None:
        clock = self._devices.clock(self._newest, now)
        self._close_passed(clock)
        # The newest step waits for as long as its end would take to come at the present pace.
        quiet = now - self._quiet_since
        to_go = self._newest + self._period + self._tolerance - (clock - quiet)
        if quiet >= max(IDLE_S, to_go * self._pace.ratio(self._age)):
            self._line.close_before(self._line.last + 1)

    def _keep(self, one: Held) -> None:
        if not self._is_far(one) and one.time > self._said[one.device]:
            # Steps wait for most devices, also for those that run a little behind.
            self._said[one.device], self._heard[one.device] = one.time, one.at
        self._hold.append(one)
        if self._hold.full and not self._following:
            self._judge()
            self._refuse(self._hold.take(), blame=False)

    def _judge(self) -> None:
        """Follow or refuse the held readings, as they can wait no longer for a new step."""
        if target := self._destination():
            self._follow(target)
        else:
            self._held_since = None
            self._refuse(self._hold.take(), blame=False)

    def _destination(self) -> Held | None:
        """Return the held reading to which time has jumped, if it has."""
        hold, devices, ours = self._hold, self._devices, self._standing(self._newest)
        credible = [one for one in hold.readings if self._is_credible(one)]
        credible.sort(key=lambda one: not self._standing(one.time))  # an unlikely era comes last
        trusted = [one for one in credible if not devices.is_blamed(one.device)]
        # A timeline of a step or two may itself have come from a wrong time.
        outweighed = hold.steps > self._line.steps and ours < _Standing.LIVE
        for one in trusted:
            better = self._standing(one.time) > ours or (outweighed and self._is_far(one))
            if better or one.tick > self._line.last:
                return one
        # Going back, or to an unlikely era, takes more than a burst or one device.
        most = 2 * devices.count(self._newest, hold.devices) > devices.count(self._newest)
        abandoned = hold.readings[-1].at - self._pace.advanced_at >= _ABANDON_AFTER_S
        if hold.lasting and (abandoned or (most and ours < _Standing.LIVE)):
            return (trusted or credible or hold.readings)[0]
        return None

    def _rival(self) -> Held | None:
        """Return a reading of strangers whose time is more believable than the timeline's."""
        strangers = [one for one in self._hold.readings if self._devices.is_stranger(one.device)]
        if not strangers or self._following:
            return None
        best = max(strangers, key=lambda one: self._standing(one.time))
        voters = {one.device for one in strangers if abs(one.tick - best.tick) <= LONGEST_HOLE}
        ours = self._standing(self._newest), self._devices.count(self._newest)
        return best if (self._standing(best.time), len(voters)) > ours else None

    def _standing(self, time: float) -> _Standing:
        if not _YEAR_2001 <= time <= self._wall + _YEAR_S:
            return _Standing.UNLIKELY
        live = abs(time - self._wall) <= LONGEST_HOLE * self._period
        return _Standing.LIVE if live else _Standing.LIKELY

    def _is_credible(self, one: Held) -> bool:
        return bool(self._standing(one.time)) or not self._standing(self._newest)

    def _follow(self, target: Held) -> None:
        """Move the timeline to a held reading, and offer it all of them again."""
        line, held = self._line, self._release()
        if not line.begun and self._standing(target.time) and not self._standing(self._newest):
            # A device with the wrong time spoke before anyone else.
            names = [self._slots.names[slot] for slot in line.discard()]
            self._slots.refuse("late" if line.last < target.tick else "future", names)
        self._move_to(target)
        # A further hole is as sure as the first if nothing after it goes back.
        ticks = (one.tick if self._is_credible(one) else math.inf for one in reversed(held))
        earliest_from = list(accumulate(ticks, min))[::-1]
        self._following = True
        for one, earliest in zip(held, earliest_from, strict=True):
            if one.tick == earliest > line.last + line.reach:
                self._move_to(one)
            self._place(one.names, one.route, one.values, one.time, one.at)
        self._following = False

    def _move_to(self, one: Held) -> None:
        self._line.move_to(one.tick)
        self._devices.forget()
        self._pace.advanced_at = one.at
        self.due = -math.inf

    def _is_far(self, one: Held) -> bool:
        return not 0 <= self._line.last - one.tick <= LONGEST_HOLE

    def _release(self) -> list[Held]:
        readings = self._hold.readings
        if self._hold.devices:
            self._hold, self._held_since = Hold(), None
        return readings

    def _refuse(self, held: list[Held], *, blame: bool) -> None:
        for one in held:
            if blame and self._is_far(one):
                self._devices.blame(one.device)
            self._slots.refuse("future" if one.tick > self._line.last else "late", one.names)
