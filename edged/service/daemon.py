"""The loop: read, decode, step, publish and save, all on one thread.

No other thread touches a monitor or the socket, so there is none that could die unnoticed, and
the watchdog speaks for all of it.
"""

import gc
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from edged.errors import InputError
from edged.service import log as logs
from edged.service.background import in_background
from edged.service.beacon import Beacon
from edged.service.caveats import log_caveats
from edged.service.checkpoint import Checkpoints
from edged.service.downtime import Downtime
from edged.service.fleet_settings import FLEET
from edged.service.greeting import Greeting
from edged.service.health.online import online
from edged.service.health.problems import is_healthy
from edged.service.health.rivals import Rivals
from edged.service.intake import Intake
from edged.service.journal.journal import Journal
from edged.service.listener import Listener
from edged.service.log import log
from edged.service.lookout import Lookout
from edged.service.memory import collect_and_freeze, trim_heap
from edged.service.monitors import Monitors
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.session import Session
from edged.service.notify.dispatcher import Dispatcher
from edged.service.notify.wording import links_of
from edged.service.plan import plan_of
from edged.service.publisher import Publisher, offline
from edged.service.restart import Continuity
from edged.service.setup import Setup
from edged.service.signals import Signals
from edged.service.survey import Survey
from edged.service.systemd import Systemd
from edged.service.tally import Tally

if TYPE_CHECKING:
    from edged.service.fleet.hub import Hub

_CHORES_EVERY_S = 1.0
_STATUS_EVERY_S = 5.0
_TIMEOUT_S = 3.0
_SAVE_AGAIN_S = 10.0


class Daemon:
    def __init__(
        self, setup: Setup, reload: Callable[[], Setup], tally: Tally, signals: Signals
    ) -> None:
        config = self._first = self._config = setup.config
        self._load, self._tally, self._signals = reload, tally, signals
        self._systemd = Systemd()
        self._connection = Connection(config.mqtt, "", drop=self._refuse)
        self._journal = Journal(config.state_dir, config.name, self._connection.wake)
        self._checkpoints = Checkpoints(config.state_dir, config.name, self._connection.wake)
        self._publisher = Publisher(config.name, self._connection, self._journal)
        self._monitors = Monitors(config.name, tally, self._publisher.say, self._journal)
        self._continuity = Continuity(config.name, self._monitors, self._journal, self._publisher)
        self._intake = Intake(self._connection, self._monitors, self._publisher, tally)
        self._rivals, self._beacon = Rivals(), Beacon(config.name)
        self._survey = Survey(self._connection, self._monitors, self._rivals)
        self._greeting = Greeting(
            config.name, self._connection, self._continuity, self._publisher, self._rivals
        )
        self._greeting.idle, self._greeting.say_online = self._wait, self._say_online
        self._downtime = Downtime()
        self._listener = Listener(
            config, self._survey, self._monitors, self._journal, tally, self._downtime
        )
        self._listener.wake = self._connection.wake
        self._notices = Dispatcher(config.name, self._journal, self._connection.wake)
        self._lookout = Lookout(config.name, self._monitors)
        self._monitors.idle = self._idle
        self._hub: Hub | None = None
        self._session: Session | None = None
        self._on_broker: tuple[list[int], set[str]] = [], set()
        self._loading: Future[Setup] | None = None
        self._chores_at = self._status_at = 0.0
        self._save_at = time.monotonic() + config.checkpoint_every
        self._survey.update(time.monotonic(), (), ())
        self._apply(setup, self._checkpoints.load())

    def run(self) -> None:
        self._signals.wake = self._connection.wake
        self._systemd.ready()
        log.info("ready")
        while not self._signals.stop:
            self._turn()
        self._stop()

    def _turn(self) -> None:
        hub = self._hub
        self._intake.turn(min(self._chores_at, self._systemd.due, hub.due if hub else math.inf))
        now = time.monotonic()
        if hub:
            hub.turn(now)
        if self._connection.session is not self._session:
            self._change_session(now)
        elif self._session and self._session.overheard:
            self._greeting.attend(self._session)
        self._listener.attend()
        checkpoints = self._checkpoints
        if self._journal.last > checkpoints.written:
            self._save(now)
        self._publisher.deliver(checkpoints.written, now)
        if self._notices.answered:
            self._notices.settle(now)
        if not checkpoints.busy:  # so the journal is never ahead of the checkpoint on the disk
            self._journal.write(checkpoints.written, now)
        self._systemd.feed(now)
        if self._signals.reload or self._loading:
            self._reload()
        if now >= self._chores_at:
            self._do_chores(now)

    def _idle(self, seconds: float) -> bool:
        self._systemd.feed(time.monotonic())
        return self._intake.hold(seconds)

    def _wait(self, seconds: float) -> None:
        if not self._idle(seconds):  # no reading is shed for the sake of waiting
            self._intake.turn(0.0)

    def _refuse(self, reason: str, detail: str) -> None:
        self._tally.received += 1
        self._tally.drop(reason, detail)

    def _change_session(self, now: float) -> None:
        self._intake.restart(now, had_session=self._session is not None)
        session = self._session = self._connection.session
        self._chores_at = self._status_at = now
        if session is None:
            return
        self._greeting.begin(session)
        gc.collect()  # the last session and its buffers are a cycle

    def _save(self, now: float) -> None:
        if not self._checkpoints.busy:
            self._save_at = now + self._config.checkpoint_every
            self._monitors.worth_saving = False
            self._checkpoints.save(self._snapshot, self._journal.last)

    def _snapshot(self) -> dict[str, Any]:
        state = self._continuity.snapshot() | {"downtime": self._downtime.snapshot(time.time())}
        return state | ({"fleet": self._hub.fleet.snapshot()} if self._hub else {})

    def _do_chores(self, now: float) -> None:
        self._chores_at = now + _CHORES_EVERY_S
        self._monitors.find_periods(now, time.time())
        watches = (one.watch for one in self._monitors)
        self._downtime.count({one.name: one.steps * one.period_s for one in watches})
        files = {"checkpoint": self._checkpoints.failing, "journal": self._journal.failing}
        unsaved = [name for name, failing in files.items() if failing]
        hub = self._hub
        others = [*self._notices.problems(now), *(hub.look(now) if hub else ())]
        changed = self._survey.update(now, self._intake.unheard(now), unsaved, others)
        self._downtime.note(time.time(), connected=self._connection.connected)
        self._listener.refresh()  # first, so that the page and metrics bear out the status
        if changed or now >= self._status_at:
            self._status_at = now + _STATUS_EVERY_S - _CHORES_EVERY_S / 2
            self._say_online()
            trim_heap()
        if hub:
            hub.publish_summary(now)
        if self._checkpoints.failing:
            self._save_at = min(self._save_at, now + _SAVE_AGAIN_S)
        if (on_broker := (self._publisher.owed(), {*self._publisher.standing})) != self._on_broker:
            self._on_broker, self._save_at = on_broker, now
        if self._notices.wanted:
            conditions = self._lookout.conditions(self._survey.problems, now)
            if hub:
                conditions = hub.conditions(conditions, self._survey.problems, now)
            # Or a kill would bring back an older view of which streams are silent.
            if self._notices.turn(conditions, self._publisher.released):
                self._save_at = now
        if now >= self._save_at or self._monitors.worth_saving or (hub and hub.fleet.worth_saving):
            self._save(now)
        self._tally.log_drops()
        problems = self._survey.problems
        self._beacon.show(is_healthy(problems))
        state = " ".join(one.text for one in problems) or "connected"
        self._systemd.status(f"Broker {self._connection.plan.mqtt.address}: {state}")

    def _say_online(self) -> None:
        unsent = {
            "stat": self._publisher.unsent_stats,
            "alarm": self._journal.shed,
            "refused": self._connection.given_up,
        }
        problems, wall = self._survey.problems, time.time()
        monitors = self._monitors.outline(self._downtime.watched_s, wall)
        monitors |= {FLEET: {"heard": bool(self._hub.rows)}} if self._hub else {}
        instance, learning = self._rivals.instance, self._monitors.progress()
        status = online(wall, instance, problems, self._tally, unsent, monitors, learning)
        self._rivals.await_echo(time.monotonic())
        self._publisher.status(status)

    def _reload(self) -> None:
        """Load in the background, as a new bundle may need compiling, and then switch at once."""
        if self._loading is None:
            self._signals.reload = False
            self._systemd.reloading()
            self._loading = in_background(self._load, self._connection.wake)
        if not self._loading.done():
            return
        loaded, self._loading = self._loading, None
        if (error := loaded.exception()) is None:
            self._intake.finish(_TIMEOUT_S)
            try:
                self._apply(loaded.result())
                self._save_at = 0.0
            except InputError as refusal:
                error = refusal
        if error:
            log.error("cannot reload; keeping the old configuration and bundles", cause=str(error))
        else:
            collect_and_freeze()
            log.info("reloaded")
        self._systemd.ready()

    def _apply(self, setup: Setup, saved: dict[str, Any] | None = None) -> None:
        config, name = setup.config, self._first.name
        self._listener.serve(config.http, setup.page_password)  # first, as it alone can fail
        self._config = config
        logs.configure(config.log.level, config.log.format)
        log_caveats(config, self._first)
        if saved:
            self._continuity.recall_origins(saved)
        self._monitors.equip(setup, time.monotonic(), time.time())
        if saved:
            self._continuity.restore(saved, time.time())
            self._downtime.restore(saved.get("downtime"), time.time())
        self._continuity.settle(time.time(), has_fleet=config.fleet is not None)
        self._follow_fleet(setup, saved or {})
        self._monitors.review_pauses(time.time())
        self._notices.configure(setup.targets, links_of(self._listener.http))
        self._intake.configure(config, name)
        plan = plan_of(config, name, setup.secrets, self._continuity.recorded())
        if plan.needs_new_session(self._connection.plan):
            self._say_offline()
        self._connection.change(plan)
        self._beacon.configure(config.thin_edge, plan)
        commands = {monitor.name: monitor.commands for monitor in config.monitors}
        present = self._continuity.present(time.time())
        self._publisher.configure(config.integrations, commands, present)
        self._listener.refresh()  # new monitors get their curves from their first step
        self._chores_at = self._status_at = 0.0

    def _follow_fleet(self, setup: Setup, saved: dict[str, Any]) -> None:
        config, hub = setup.config, self._hub
        if config.fleet:
            from edged.service.fleet.hub import Hub

            parts = self._first.name, self._journal, self._publisher, self._tally
            self._hub = hub or Hub(config, *parts, saved.get("fleet"))
            self._hub.configure(config, config.fleet, setup.secrets)
        elif hub or "fleet" in saved:
            if hub:
                hub.close()
            self._hub = None
            self._publisher.summary(b"")
        self._listener.hub = self._hub

    def _stop(self) -> None:
        self._systemd.stopping()
        if self._hub:
            self._hub.close()
        connection, publisher, journal = self._connection, self._publisher, self._journal
        self._intake.finish(_TIMEOUT_S)
        self._monitors.stop(time.monotonic())
        self._save_and_wait()
        deadline = time.monotonic() + _TIMEOUT_S
        while journal.delivered < journal.last and connection.connected:
            if (now := time.monotonic()) >= deadline:
                break
            if connection.session is not self._session:
                self._change_session(now)
            publisher.deliver(journal.last, now)
            connection.flush(deadline - now)
            publisher.settle()
        self._notices.stop()
        journal.write_and_wait(self._checkpoints.written, _TIMEOUT_S)
        self._say_offline()
        connection.close()
        self._beacon.close()
        self._listener.serve(None, None)
        self._tally.log_drops()
        log.info("stopped", undelivered=sum(1 for _ in journal.undelivered()))

    def _save_and_wait(self) -> None:
        if self._checkpoints.wait(10 * _TIMEOUT_S):
            self._save(time.monotonic())
            self._checkpoints.wait(10 * _TIMEOUT_S)

    def _say_offline(self) -> None:
        if self._connection.publish(*offline(self._first.name)):
            self._connection.flush(_TIMEOUT_S)
