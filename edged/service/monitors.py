"""The daemon's monitors: feeding them, and carrying them over a reload or a restart."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edged import messages, wording
from edged.ingest.decoder import Decoder
from edged.messages import Message
from edged.requests import Request
from edged.service.journal.journal import Journal
from edged.service.log import log, warn
from edged.service.mqtt.reading import Received
from edged.service.setup import Equipment, Setup
from edged.service.tally import Tally
from edged.units import describe_duration
from edged.watch import Watch

_RESUME = b'{"command": "resume", "by": "edged", "note": "commands are off"}'
_FEWEST_AT_ONCE, _MOST_VALUES_HELD = 16, 1_000_000


@dataclass(slots=True)
class Running:
    equipment: Equipment
    decoder: Decoder
    watch: Watch
    alive: Collection[str] = ()


class Monitors:
    def __init__(
        self, gateway: str, tally: Tally, say: Callable[[list[Message]], None], journal: Journal
    ) -> None:
        self.running: dict[str, Running] = {}
        self._gateway, self._tally, self._say, self._journal = gateway, tally, say, journal
        self._limits: object = None

    def __iter__(self) -> Iterator[Running]:
        return iter(self.running.values())

    @property
    def due(self) -> float:
        return min((one.watch.due for one in self), default=math.inf)

    def equip(self, setup: Setup, wall: float) -> None:
        """Start the monitors of a setup. One whose bundle is unchanged keeps its state."""
        before, self.running, reloading = self.running, {}, self._limits is not None
        for equipment in setup.monitors:
            name, old = equipment.config.name, before.pop(equipment.config.name, None)
            decoder = equipment.decoder
            same_limits = setup.config.limits == self._limits
            if old and same_limits and old.equipment.config.sources == equipment.config.sources:
                decoder = old.decoder
            elif old:
                decoder.restore(old.decoder.snapshot())  # Sparkplug births may not come again
            self.running[name] = Running(equipment, decoder, self._watch(equipment, old, wall))
            if reloading and not old:
                self._say([no_silence(name, wall)])
        for name in before:
            self._say([no_silence(name, wall)])
            log.info("no longer watching", monitor=name)
        self._limits = setup.config.limits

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
            at_once = max(_FEWEST_AT_ONCE, _MOST_VALUES_HELD // one.equipment.bundle.size)
            for start in range(0, len(batch), at_once):
                self._feed(one, batch[start : start + at_once], at, wall)
                self._poll(one, at, wall)

    def poll(self, monotonic: float, wall: float) -> None:
        """Take the steps that are due."""
        for one in self:
            self._poll(one, monotonic, wall)

    def command(self, name: str, payload: bytes, wall: float) -> None:
        """Obey a message on `cmd`, and reply."""
        request, watch = Request(name, payload), self.running[name].watch
        try:
            command = request.command()
            identity = command.incident or ""
            past = identity not in watch.open and self._journal.known.get(identity) == name
            if past and command.word in ("ack", "false"):
                text = wording.done_afterwards(command)
                said = [request.obeyed(text, watch.now(wall), [], [identity])]
            else:
                said = watch.command(request, wall)
        except ValueError as error:
            self._tally.drop("bad_command", f"{name}/cmd: {request.text}")
            self._say([request.refused(error, watch.now(wall))])
            return
        log.info(
            "obeyed a command", monitor=name, command=command.word, text=said[0].payload["text"]
        )
        self._say(said)

    def snapshot(self) -> dict[str, Any]:
        return {name: one.watch.snapshot() for name, one in self.running.items()}

    def restore(self, states: Mapping[str, Any]) -> None:
        for name in self.running.keys() & states.keys():
            try:
                self.running[name].watch.restore(states[name])
                log.info("going on from the checkpoint", monitor=name)
            except ValueError as error:
                log.warning("cannot use the checkpoint", monitor=name, cause=str(error))

    def _feed(self, one: Running, batch: Sequence[Received], at: float, wall: float) -> None:
        """The hottest loop of the daemon."""
        decode, add, count = one.decoder.decode, one.watch.add, 0
        for topic, payload, _ in batch:
            try:
                for readings in decode(topic, payload, wall):
                    add(readings, at)
                    count += len(readings[0])
            except Exception:
                self._tally.drop("internal_error", topic)
                warn("a message caused an error; please report it", topic=topic, exc_info=True)
        self._tally.readings += count

    def _poll(self, one: Running, monotonic: float, wall: float) -> None:
        if monotonic >= one.watch.due:
            alive = one.decoder.alive()
            if alive is not one.alive:
                one.alive = alive
                one.watch.excuse(alive)
            self._say(one.watch.poll(monotonic, wall))

    def _watch(self, equipment: Equipment, old: Running | None, wall: float) -> Watch:
        config, bundle = equipment.config, equipment.bundle
        options = config.options(self._gateway, bundle)
        if old and old.equipment.bundle.fingerprint == bundle.fingerprint:
            was = old.equipment.config
            if (was.clock, was.options(self._gateway, bundle)) == (config.clock, options):
                return old.watch
        watch = Watch(bundle, options, clock=config.clock, drop=self._tally.drop)
        if old:
            try:
                watch.restore(old.watch.snapshot())
            except ValueError:  # it has another bundle
                self._say([no_silence(config.name, wall)])
        for pattern in config.idle_patterns(bundle.streams) if bundle.streams else ():
            fix = "`edged check` lists the names"
            log.warning("a [[monitor.stream]] matches no watched stream", match=pattern, fix=fix)
        log.info(
            "watching",
            monitor=config.name,
            streams=bundle.size,
            period=describe_duration(bundle.period_s),
            false_alarm_every=describe_duration(bundle.arl0 * bundle.period_s),
            clock=config.clock,
        )
        return watch


def no_silence(name: str, wall: float) -> Message:
    """Return the `silent` message of a monitor that has just come or gone."""
    return messages.silent(name, round(wall), [], 0)
