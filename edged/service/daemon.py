"""The loop: read, decode, step, publish and save, all on one thread.

No other thread touches a monitor or the socket, so there is none that could die unnoticed, and
the watchdog speaks for all of it.
"""

import gc
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from edged import __version__
from edged.errors import InputError
from edged.service import log as logs
from edged.service.background import in_background
from edged.service.checkpoint import Checkpoints
from edged.service.intake import Intake
from edged.service.journal.journal import Journal
from edged.service.listener import Listener
from edged.service.log import log
from edged.service.memory import collect_and_freeze, trim_heap
from edged.service.monitors import Monitors
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.session import Plan, Session
from edged.service.publisher import Publisher, offline, prefix
from edged.service.restart import Continuity
from edged.service.setup import Setup
from edged.service.signals import Signals
from edged.service.systemd import Notifier
from edged.service.tally import Tally
from edged.units import format_time

_CHORES_EVERY_S = 1.0
_STATUS_EVERY_S = 5.0
_TIMEOUT_S = 3.0
_LARGEST_OF_OURS = 2 << 20  # ours are read back, whatever limit the decoders have
_NEED_RESTART = ("name", "state_dir", "jit")


class Daemon:
    def __init__(
        self, setup: Setup, reload: Callable[[], Setup], tally: Tally, signals: Signals
    ) -> None:
        config = self._first = self._config = setup.config
        self._load, self._tally, self._signals = reload, tally, signals
        self._systemd = Notifier()
        self._connection = Connection(config.mqtt, "", drop=self._refuse)
        self._journal = Journal(config.state_dir, config.name, self._connection.wake)
        self._checkpoints = Checkpoints(config.state_dir, config.name, self._connection.wake)
        self._publisher = Publisher(config.name, self._connection, self._journal)
        self._monitors = Monitors(config.name, tally, self._publisher.say, self._journal)
        self._continuity = Continuity(config.name, self._monitors, self._journal, self._publisher)
        self._intake = Intake(self._connection, self._monitors, self._publisher, tally)
        self._listener = Listener(
            config.name, self._connection, self._monitors, self._journal, tally
        )
        self._monitors.idle = self._idle
        self._session: Session | None = None
        self._ever_connected = False
        self._loading: Future[Setup] | None = None
        self._chores_at = self._status_at = 0.0
        self._save_at = time.monotonic() + config.checkpoint_every
        self._apply(setup, self._checkpoints.load())

    def run(self) -> None:
        self._signals.wake = self._connection.wake
        self._systemd.ready()
        log.info("ready")
        while not self._signals.stop:
            self._turn()
        self._stop()

    def _turn(self) -> None:
        self._intake.turn(min(self._chores_at, self._systemd.due))
        now = time.monotonic()
        if self._connection.session is not self._session:
            self._change_session(now)
        checkpoints = self._checkpoints
        if self._journal.last > checkpoints.written:
            self._save(now)
        self._publisher.deliver(checkpoints.written, now)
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

    def _refuse(self, reason: str, detail: str) -> None:
        self._tally.received += 1
        self._tally.drop(reason, detail)

    def _change_session(self, now: float) -> None:
        session = self._session = self._connection.session
        self._chores_at = self._status_at = now
        self._intake.restart(now)
        if session is None:
            return
        if not self._ever_connected:  # later on, the journal has all that we have said
            self._continuity.learn_from_broker(self._publisher.recalled(session), time.time())
        self._ever_connected = True
        self._publisher.begin(session, self._continuity.present(time.time()))
        gc.collect()  # the last session and its buffers are a cycle

    def _save(self, now: float) -> None:
        if not self._checkpoints.busy:
            self._save_at = now + self._config.checkpoint_every
            self._monitors.worth_saving = False
            self._checkpoints.save(self._continuity.snapshot, self._journal.last)

    def _do_chores(self, now: float) -> None:
        self._chores_at = now + _CHORES_EVERY_S
        connection, publisher = self._connection, self._publisher
        self._monitors.find_periods(now, time.time())
        if now >= self._status_at:
            self._status_at = now + _STATUS_EVERY_S - _CHORES_EVERY_S / 2
            if connection.connected:
                publisher.status(self._online())
            trim_heap()
        if now >= self._save_at or self._monitors.worth_saving:
            self._save(now)
        self._tally.log_drops()
        self._intake.warn_of_unheard(now)
        self._listener.refresh()
        state = f"not connected: {connection.problem}" if connection.problem else "connected"
        self._systemd.status(f"Broker {connection.plan.mqtt.address}: {state}")

    def _online(self) -> dict[str, object]:
        learning = self._monitors.progress()
        return {
            "state": "online",
            "time": format_time(math.floor(time.time())),
            "version": __version__,
            "received": self._tally.received,
            "readings": self._tally.readings,
            "dropped": dict(self._tally.dropped),
            "unsent": {"stat": self._publisher.unsent_stats, "alarm": self._journal.shed},
            **({"learning": learning} if learning else {}),
        }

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
        self._listener.serve(config.http)  # first, as it alone can fail
        self._config = config
        logs.configure(config.log.level, config.log.format)
        for key in _NEED_RESTART:
            if getattr(config, key) != getattr(self._first, key):
                log.warning("this change needs a restart", key=key)
        if not config.monitors:
            log.warning("nothing is watched", fix="add a [[monitor]] to the configuration")
        if config.mqtt.tls and not config.mqtt.tls_verify:
            log.warning("the broker's certificate is not verified, as tls_verify = false")
        if not self._first.state_dir and any(monitor.learns for monitor in config.monitors):
            log.warning(
                "what is learnt is kept in memory, and a restart forgets it",
                fix="set state_dir in the configuration",
            )
        if saved:
            self._continuity.recall_origins(saved)
        self._monitors.equip(setup, time.time())
        if saved:
            self._continuity.restore(saved, time.time())
        self._continuity.settle(time.time())
        self._monitors.review_pauses(time.time())
        plan = Plan(
            config.mqtt,
            setup.secrets,
            config.mqtt.client_id or f"edged-{name}",
            self._intake.configure(config, prefix(name)),
            recall=[f"{prefix(name)}+/{kind}" for kind in ("alarm", "incidents")],
            will=offline(name),
            largest_payload=max(config.limits.max_payload_bytes, _LARGEST_OF_OURS),
        )
        if plan.needs_new_session(self._connection.plan):
            self._say_offline()
        self._connection.change(plan)
        commands = {monitor.name: monitor.commands for monitor in config.monitors}
        present = self._continuity.present(time.time())
        self._publisher.configure(config.integrations, commands, present)
        self._chores_at = self._status_at = 0.0

    def _stop(self) -> None:
        self._systemd.stopping()
        connection, publisher, journal = self._connection, self._publisher, self._journal
        self._intake.finish(_TIMEOUT_S)
        self._monitors.stop()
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
        journal.write_and_wait(self._checkpoints.written, _TIMEOUT_S)
        self._say_offline()
        connection.close()
        self._listener.serve(None)
        self._tally.log_drops()
        log.info("stopped", undelivered=sum(1 for _ in journal.undelivered()))

    def _save_and_wait(self) -> None:
        if self._checkpoints.wait(10 * _TIMEOUT_S):
            self._save(time.monotonic())
            self._checkpoints.wait(10 * _TIMEOUT_S)

    def _say_offline(self) -> None:
        if self._connection.publish(*offline(self._first.name)):
            self._connection.flush(_TIMEOUT_S)
