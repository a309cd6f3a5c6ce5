"""The daemon's side of `[fleet]`, whose code is loaded only if it is configured.

It has a connection of its own, for which the broker keeps the incidents while we are away. So a
gateway's flood cannot crowd out the readings of the hub's own monitors either.
"""

import math
import time
from collections import deque
from operator import itemgetter
from typing import Any

from edged.messages import encode
from edged.service.config import Config
from edged.service.fleet.commands import Answer, Commands
from edged.service.fleet.fleet import Fleet
from edged.service.fleet.lookout import FleetLookout
from edged.service.fleet.row import Row
from edged.service.fleet_settings import FLEET, FleetSettings
from edged.service.health.problems import Problem
from edged.service.journal.journal import Journal
from edged.service.log import log, warn
from edged.service.mqtt import subscriptions
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.reading import Received
from edged.service.mqtt.session import Session
from edged.service.mqtt.settings import Secrets
from edged.service.notify.matters import Conditions
from edged.service.plan import fleet_plan
from edged.service.publisher import Publisher, prefix
from edged.service.tally import Tally
from edged.text import list_names, printable
from edged.units import format_time

# Statuses are left to gather. Anything else may be the start of a backlog, of which the broker
# sends only a few at a time.
_GATHER_S, _HURRIED_GATHER_S, _HURRY_FOR_S, _MANY = 0.1, 0.002, 0.2, 100
_LONGEST_TURN_S = 0.02
# In a rush a broker may drop anybody's messages without a word, so what is retained is asked for
# again: once it is over, and now and then while it lasts.
_RUSH_A_LOOK, _REPLAY_EVERY_S = 1500, 20.0
_CONNECTING_S = 5.0
_SUMMARY_EVERY_S = 10.0
_NOBODY_FIX = "see the gateways' bridges, and that the access list lets us read edged/#"

_retained = itemgetter(2)


class Hub:
    def __init__(
        self,
        config: Config,
        name: str,
        journal: Journal,
        publisher: Publisher,
        tally: Tally,
        saved: Any,
    ) -> None:
        self.due = 0.0
        """The monotonic time by which `turn` should next be called."""
        self._name, self._publisher, self._tally = name, publisher, tally
        self._journal, self._cmd = journal, f"{prefix(name)}{FLEET}/cmd"
        self._owed: deque[tuple[int, Session, list[int]]] = deque()  # each after an entry
        self._connection = Connection(config.mqtt, "", drop=tally.drop)
        self.fleet = fleet = Fleet(name, FleetSettings(), journal, publisher.say, tally.drop)
        self._commands = Commands(fleet, journal, publisher.say, self._connection.publish)
        self._lookout = FleetLookout(f"{name} {FLEET}")
        self._hurry_until = self._summary_at = 0.0
        self._live, self._rush_since = 0, math.inf
        self._began = self._heard_at = time.monotonic()
        self._outline: list[tuple[object, ...]] | None = None
        try:
            fleet.restore(saved or {}, self._began)
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            log.warning("cannot use the checkpoint", monitor=FLEET, cause=repr(error))
        fleet.sum_up(self._began, time.time())
        log.info("following the fleet", gateways=len(fleet.rows))

    @property
    def rows(self) -> tuple[Row, ...]:
        return self.fleet.rows

    def configure(self, config: Config, settings: FleetSettings, secrets: Secrets) -> None:
        self.fleet.settings = settings
        self._connection.change(fleet_plan(config, self._name, secrets))

    def turn(self, now: float) -> None:
        while self._owed and self._owed[0][0] <= self._publisher.released:
            _, session, receipts = self._owed.popleft()
            session.give_receipts(receipts)
        if now < self.due:
            return
        connection, wall = self._connection, time.time()
        while True:
            messages = connection.receive(0.0)
            self._tally.received += len(messages)
            self._live += len(messages) - sum(map(_retained, messages))
            if len(messages) > _MANY or not all(one[0].endswith("/status") for one in messages):
                self._hurry_until = now + _HURRY_FOR_S
            for message in messages:
                self._hear(message, now, wall)
            if not connection.more or time.monotonic() - now >= _LONGEST_TURN_S:
                break
        # Only once a checkpoint has their news, so that a kill loses none.
        if (live := connection.session) and not live.early and (receipts := live.take_receipts()):
            self._owed.append((self._journal.last, live, receipts))
        hurried = now < self._hurry_until or self._owed
        self.due = now if connection.more else now + (_HURRIED_GATHER_S if hurried else _GATHER_S)

    def command(self, monitor: str, payload: bytes, answer: Answer) -> None:
        self._commands.give(monitor, payload, answer, time.monotonic(), time.time())

    def look(self, now: float) -> list[Problem]:
        """Call it every second. It returns what keeps us from hearing the fleet."""
        session = self._connection.session
        refused = session.subscriptions.refused if session else {}
        hears = session is not None and not refused
        try:
            self.fleet.look(now, time.time(), hears=hears)
        except Exception:
            self._blame("one that had waited")
        self._commands.give_up(now)
        if self._has_had_a_rush(now) and session:
            session.subscriptions.replay()
        self._heard_at = now if hears else self._heard_at
        if refused:
            text = f"The broker has refused the subscription to {list_names([*refused])}."
            return [Problem("subscription_refused", text, subscriptions.FIX, FLEET)]
        if not hears and now - self._heard_at >= _CONNECTING_S:
            text = f"The fleet cannot be heard: {printable(self._connection.problem, 400)}."
            return [Problem("nothing_heard", text, monitor=FLEET)]
        if not self.rows and now - self._began >= self.fleet.settings.quiet_after:
            return [Problem("nothing_heard", "No gateway has been heard.", _NOBODY_FIX, FLEET)]
        return []

    def publish_summary(self, now: float) -> None:
        if not self._connection.connected and now - self._began < _CONNECTING_S:
            return  # whoever waits for the first can count on being heard
        outline = [(one.name, *one.outline) for one in self.rows]
        if outline != self._outline or now >= self._summary_at:
            self._outline, self._summary_at = outline, now + _SUMMARY_EVERY_S
            gateways = [one.payload for one in self.rows]
            said = {"time": format_time(math.floor(time.time())), "count": len(gateways)}
            self._publisher.summary(encode(said | {"gateways": gateways}))

    def conditions(self, own: Conditions, problems: tuple[Problem, ...], now: float) -> Conditions:
        deafness = next((one.text for one in problems if one.monitor == FLEET), "")
        return self._lookout.conditions(self.rows, deafness, self.fleet.settings.priority, own, now)

    def close(self) -> None:
        self._commands.give_up(math.inf)
        self._connection.close()

    def _has_had_a_rush(self, now: float) -> bool:
        is_on, self._live = self._live > _RUSH_A_LOOK, 0
        if not is_on:
            is_over, self._rush_since = self._rush_since < math.inf, math.inf
            return is_over
        if now - self._rush_since >= _REPLAY_EVERY_S:
            self._rush_since = now
            return True
        self._rush_since = min(self._rush_since, now)
        return False

    def _hear(self, message: Received, now: float, wall: float) -> None:
        topic, payload, retained = message
        try:
            if topic != self._cmd:
                self.fleet.hear(message, now, wall)
            elif payload and not retained and self.fleet.settings.commands:
                self.command(FLEET, payload, lambda _: None)
        except Exception:
            self._blame(topic)

    def _blame(self, what: str) -> None:
        """A retained message would otherwise end every start."""
        self._tally.drop("internal_error", what)
        warn("a message caused an error; please report it", topic=what, exc_info=True)
