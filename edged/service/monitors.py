"""The daemon's monitors: feeding them, and carrying them over a reload or a restart."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from edged import messages, wording
from edged.ingest.decoder import Decoder
from edged.ingest.period import PeriodFinder
from edged.messages import Message, Payload
from edged.refit.progress import LISTENING
from edged.refit.upkeep import Left
from edged.requests import Request
from edged.service.journal.journal import Journal
from edged.service.journal.records import was_told
from edged.service.log import log, warn
from edged.service.mqtt.reading import Received
from edged.service.setup import Equipment, Origin, Setup, bundle_of
from edged.service.tally import Account, Tally
from edged.service.worker import Idle, Worker
from edged.text import list_names
from edged.units import describe_duration
from edged.watch import Watch

_RESUME = b'{"command": "resume", "by": "edged", "note": "commands are off"}'
_FEWEST_AT_ONCE, _MOST_VALUES_HELD = 16, 1_000_000


@dataclass(slots=True)
class Running:
    equipment: Equipment
    decoder: Decoder
    watch: Watch
    worker: Worker
    finder: PeriodFinder | None
    """Takes the readings until the period is known. Until then the watch is a stand-in."""
    alive: Collection[str] = ()
    account: Account = field(default_factory=Account)

    @property
    def due(self) -> float:
        return math.inf if self.finder else self.watch.due

    def progress(self) -> Payload | None:
        progress = self.watch.progress()
        return progress | {"text": LISTENING} if progress and self.finder else progress


class Monitors:
    def __init__(
        self, gateway: str, tally: Tally, say: Callable[[list[Message]], None], journal: Journal
    ) -> None:
        self.running: dict[str, Running] = {}
        self._gateway, self._tally, self._say, self._journal = gateway, tally, say, journal
        self._limits: object = None
        self.origins: dict[str, Origin] = {}
        self.idle: Idle = lambda _: False
        """What to do while steps wait for a refit."""
        self.worth_saving = False

    def __iter__(self) -> Iterator[Running]:
        return iter(self.running.values())

    @property
    def due(self) -> float:
        return min((one.due for one in self), default=math.inf)

    def equip(self, setup: Setup, monotonic: float, wall: float) -> None:
        """Start the monitors of a setup. One whose bundle is unchanged keeps its state."""
        for one in self:
            self._release(one, monotonic, math.inf)
        before, self.running, reloading = self.running, {}, self._limits is not None
        for equipment in setup.monitors:
            name, old = equipment.config.name, before.pop(equipment.config.name, None)
            decoder = equipment.decoder
            same_limits = setup.config.limits == self._limits
            if old and same_limits and old.equipment.config.sources == equipment.config.sources:
                decoder = old.decoder
            elif old:
                decoder.restore(old.decoder.snapshot())  # Sparkplug births may not come again
            one = self.running[name] = self._start(replace(equipment, decoder=decoder), old, wall)
            one.account = old.account if old else one.account
            prefixes = {source.strip_prefix for source in equipment.config.sources}
            one.account.owns = partial(self._owns, name, prefixes)
            decoder.expect(partial(self._has_stream, name))
            if reloading and not old:
                self._say([no_silence(name, wall)])
        for name, old in before.items():
            old.worker.stop()
            self._say([no_silence(name, wall)])
            log.info("no longer watching", monitor=name)
        self._limits = setup.config.limits
        self.origins = {name: one for name, one in self.origins.items() if name in self.running}

    def stop(self, monotonic: float) -> None:
        for one in self:
            self._release(one, monotonic, math.inf)
            one.worker.stop()

    def shed(self, topic: str, count: int) -> None:
        """Count messages that there was no time for. Whose they were is not known."""
        self._tally.drop("overload", topic, count)
        for one in self:
            one.account.drop("overload", topic, count)

    def review_pauses(self, wall: float) -> None:
        """Tell of each pause that was carried over, and end one that nobody could end."""
        for one in self:
            name, paused = one.watch.name, one.watch.paused or one.watch.paused_streams
            if paused and one.equipment.config.commands:
                log.warning("still paused", monitor=name, fix=f"send resume on {name}/cmd")
            elif paused:
                log.warning("ending a pause, as commands are off", monitor=name)
                self._say(one.watch.command(Request(name, _RESUME), wall))

    def feed(self, batch: Sequence[Received], at: float, wall: float) -> None:
        """Decode live messages, which arrived at a monotonic time."""
        for one in self:
            # With the payload clock each message may end a step, which is held until it is taken.
            at_once = max(_FEWEST_AT_ONCE, _MOST_VALUES_HELD // one.watch.width)
            for start in range(0, len(batch), at_once):
                self._feed(one, batch[start : start + at_once], at, wall)
                self._poll(one, at, wall)

    def poll(self, monotonic: float, wall: float) -> None:
        """Take the steps that are due."""
        for one in self:
            self._poll(one, monotonic, wall)

    def find_periods(self, monotonic: float, wall: float) -> None:
        """Start each monitor that has listened for long enough, from the first that it heard."""
        for name, old in self.running.items():
            if not (old.finder and (period_s := old.finder.period())):
                continue
            self.origins[name] = Origin(period_s, old.equipment.bundle.timezone)
            one = self.running[name] = self._start(old.equipment, old, wall)
            one.account = old.account
            for readings, at in old.finder.heard:
                self._poll(one, at, wall - (monotonic - at))
                one.watch.add(readings, at)
            self.worth_saving = True

    def progress(self) -> dict[str, Payload]:
        """Return what each learning monitor has learnt so far."""
        return {name: said for name, one in self.running.items() if (said := one.progress())}

    def outline(self, watched_s: Mapping[str, float], wall: float) -> dict[str, Payload]:
        """Return what a hub needs to know of each monitor, beside what it has learnt."""
        said: dict[str, Payload] = {}
        for name, one in self.running.items():
            said[name] = {"heard": one.watch.has_heard}
            bundle, config = one.equipment.bundle, one.equipment.config
            if not config.learns:
                age_s = max(round(one.watch.now(wall) - bundle.end_time), 0)
                said[name] |= {
                    "model_age_s": age_s if bundle.end_time else None,
                    "incidents": self._journal.budgeted[name],
                    "allowed": round(watched_s.get(name, 0.0) / one.equipment.budget_s, 1),
                }
        return said

    def command(self, name: str, payload: bytes, wall: float) -> Payload:
        """Obey a message on `cmd`, and reply. The reply is also returned."""
        request, watch = Request(name, payload), self.running[name].watch
        try:
            command = request.command()
            if self.running[name].finder:
                raise ValueError("the monitor is still listening, to choose its period")
            identity = command.incident or ""
            past = identity not in watch.open and self._journal.known.get(identity) == name
            if past and command.word in ("ack", "false"):
                if not self._was_told(identity, command.word):
                    watch.judge(identity, real=command.word == "ack")
                text = wording.done_afterwards(command)
                said = [request.obeyed(text, watch.now(wall), [], [identity])]
            else:
                said = watch.command(request, wall)
        except ValueError as error:
            self._tally.drop("bad_command", f"{name}/cmd: {request.text}")
            self._say([refusal := request.refused(error, watch.now(wall))])
            return refusal.payload
        log.info(
            "obeyed a command", monitor=name, command=command.word, text=said[0].payload["text"]
        )
        self._say(said)
        return said[0].payload

    def snapshot(self) -> dict[str, Any]:
        return {one.watch.name: one.watch.snapshot() for one in self if not one.finder}

    def restore(self, states: Mapping[str, Any]) -> None:
        for name in self.running.keys() & states.keys():
            try:
                self.running[name].watch.restore(states[name])
                log.info("going on from the checkpoint", monitor=name)
            except ValueError as error:
                log.warning("cannot use the checkpoint", monitor=name, cause=str(error))

    def _has_stream(self, monitor: str, name: str) -> bool:
        return self.running[monitor].watch.has_stream(name)

    def _owns(self, monitor: str, prefixes: set[str], topic: str) -> bool:
        watch = self.running[monitor].watch
        return any(watch.has_streams_at(topic.removeprefix(prefix)) for prefix in prefixes)

    def _was_told(self, incident: str, word: str) -> bool:
        record = self._journal.records.get(incident)
        return record is not None and was_told(record, word)

    def _feed(self, one: Running, batch: Sequence[Received], at: float, wall: float) -> None:
        """The hottest loop of the daemon."""
        decode, add, count = one.decoder.decode, (one.finder or one.watch).add, 0
        self._tally.account = one.account
        for topic, payload, _ in batch:
            try:
                for readings in (found := decode(topic, payload, wall)):
                    add(readings, at)
                    count += len(readings[0])
                if len(found) > 1 and found[0].time != found[-1].time:
                    one.watch.note_batch()
            except Exception:
                self._tally.drop("internal_error", topic)
                warn("a message caused an error; please report it", topic=topic, exc_info=True)
        self._tally.readings += count
        one.account.readings += count
        self._tally.account = None

    def _release(self, one: Running, monotonic: float, wall: float) -> None:
        """Take the readings that have waited in vain for an earlier message."""
        self._tally.account = one.account
        for _, readings in one.decoder.release(wall):
            (one.finder or one.watch).add(readings, monotonic)
            self._tally.readings += len(readings.names)
            one.account.readings += len(readings.names)
        self._tally.account = None

    def _poll(self, one: Running, monotonic: float, wall: float) -> None:
        self._release(one, monotonic, wall)
        if monotonic >= one.due:
            alive = one.decoder.alive()
            if alive is not one.alive:
                one.alive = alive
                one.watch.excuse(alive)
            self._tally.account = one.account
            said = one.watch.poll(monotonic, wall)
            self._tally.account = None
            self._say(said)
            self._log_learning(one)

    def _log_learning(self, one: Running) -> None:
        monitor = one.watch.name
        for news in one.watch.take_news():
            self.worth_saving = True
            if isinstance(news, Left):
                log.info(
                    "dead streams have left", monitor=monitor, streams=list_names(news.streams)
                )
            elif news.failure:
                log.warning(
                    "a refit failed; the old model stays", monitor=monitor, cause=news.failure
                )
            else:
                text = (one.progress() or {})["text"]
                if news.late:
                    log.warning("adopted a model late", monitor=monitor, steps=news.late, text=text)
                else:
                    log.info("adopted a model", monitor=monitor, text=text)

    def _start(self, equipment: Equipment, old: Running | None, wall: float) -> Running:
        config, bundle = equipment.config, equipment.bundle
        origin, listens = self.origins.pop(config.name, None), False
        if config.bundle is None:
            bundle, listens = bundle_of(config, origin), not (config.period or origin)
            equipment = replace(equipment, bundle=bundle)
            if not listens:
                self.origins[config.name] = Origin(bundle.period_s, bundle.timezone)
        options = config.options(self._gateway, bundle)
        alike = old and old.equipment.bundle.fingerprint == bundle.fingerprint
        if old and alike and listens == bool(old.finder):
            was = old.equipment.config
            if (was.clock, was.options(self._gateway, bundle)) == (config.clock, options):
                return Running(equipment, equipment.decoder, old.watch, old.worker, old.finder)
        by_payload, drop = config.clock == "payload", self._tally.drop
        worker = Worker(config.name, self.idle if by_payload else None)
        watch = Watch(bundle, options, clock=config.clock, drop=drop, refitter=worker)
        if old and not old.finder:
            old.worker.stop()
            try:
                watch.restore(old.watch.snapshot())
            except ValueError:  # it has another bundle
                self._say([no_silence(config.name, wall)])
        if listens:
            log.info("listening, to choose the period", monitor=config.name)
        else:
            _introduce(equipment)
        finder = PeriodFinder(by_payload, drop) if listens else None
        return Running(equipment, equipment.decoder, watch, worker, finder)


def _introduce(equipment: Equipment) -> None:
    config, bundle = equipment.config, equipment.bundle
    if bundle.streams and not config.learns:
        for pattern in config.idle_patterns(bundle.streams):
            fix = "`edged check` lists the names"
            log.warning("a [[monitor.stream]] matches no watched stream", match=pattern, fix=fix)
    told = any(one.kind or one.invalid for one in config.streams)
    if told and bundle.parameters is None:
        fix = "make the bundle with this release's `calib fit`"
        log.warning("kind and invalid do nothing here", monitor=config.name, fix=fix)
    log.info(
        "watching",
        monitor=config.name,
        **({"streams": bundle.size} if config.bundle else {"timezone": bundle.timezone}),
        period=describe_duration(bundle.period_s),
        false_alarm_every=describe_duration(equipment.budget_s),
        clock=config.clock,
        **({"learning": "on"} if config.learns else {}),
    )


def no_silence(name: str, wall: float) -> Message:
    """Return the `silent` message of a monitor that has just come or gone."""
    return messages.silent(name, round(wall), [], 0)
