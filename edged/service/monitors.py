"""The daemon's monitors: feeding them, and carrying them over a reload or a restart."""

import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edged import messages
from edged.ingest.decoder import Decoder
from edged.messages import Message
from edged.service.log import log, warn
from edged.service.mqtt.reading import Received
from edged.service.setup import Equipment, Setup
from edged.service.tally import Tally
from edged.units import describe_duration
from edged.watch import Watch

_LONGEST_COMMAND = 1000
_FEWEST_AT_ONCE, _MOST_VALUES_HELD = 16, 1_000_000


@dataclass(slots=True)
class Running:
    equipment: Equipment
    decoder: Decoder
    watch: Watch
    holding: Collection[str] = ()


class Monitors:
    def __init__(self, tally: Tally, say: Callable[[list[Message]], None]) -> None:
        self.running: dict[str, Running] = {}
        self._tally, self._say = tally, say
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
        for name, old in before.items():
            self._say([*old.watch.abandon(wall), no_silence(name, wall)])
            log.info("no longer watching", monitor=name)
        self._limits = setup.config.limits

    def review_pauses(self, monotonic: float, wall: float) -> None:
        """Tell of each pause that was carried over, and end one that nobody could end."""
        for one in self:
            name = one.watch.name
            if one.watch.paused and one.equipment.config.commands:
                log.warning("still paused", monitor=name, fix=f"send resume on {name}/cmd")
            elif one.watch.paused:
                log.warning("ending a pause, as commands are off", monitor=name)
                self._say(one.watch.command("resume", monotonic, wall))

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

    def command(self, name: str, payload: bytes, monotonic: float, wall: float) -> bool:
        """Obey a message on `cmd`, and say whether it was a command."""
        text = payload[:_LONGEST_COMMAND].decode(errors="replace").strip()
        try:
            word = json.loads(text)["command"] if text.startswith("{") else text
            said = self.running[name].watch.command(word, monotonic, wall)
        except (ValueError, LookupError, RecursionError):
            self._tally.drop("bad_command", f"{name}/cmd: {text}")
            return False
        log.info("obeyed a command", monitor=name, command=word)
        self._say(said)
        return True

    def retained(self) -> list[Message]:
        return [message for one in self for message in one.watch.retained()]

    def alarms(self) -> dict[str, dict[str, Any]]:
        """Return the payload of each monitor's last alarm message."""
        found = (message for message in self.retained() if "id" in message.payload)
        return {message.topic.partition("/")[0]: message.payload for message in found}

    def snapshot(self) -> dict[str, Any]:
        return {name: one.watch.snapshot() for name, one in self.running.items()}

    def restore(self, states: Mapping[str, Any]) -> None:
        for name in self.running.keys() & states.keys():
            if _restored(self.running[name].watch, states[name]):
                log.info("going on from the checkpoint", monitor=name)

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
            holding = one.decoder.holding()
            if holding is not one.holding:
                one.holding = holding
                one.watch.hold(holding)
            self._say(one.watch.poll(monotonic, wall))

    def _watch(self, equipment: Equipment, old: Running | None, wall: float) -> Watch:
        config, bundle = equipment.config, equipment.bundle
        same_bundle = old is not None and old.equipment.bundle.fingerprint == bundle.fingerprint
        if old and same_bundle:
            was = old.equipment.config
            if (was.clock, was.silent_after) == (config.clock, config.silent_after):
                return old.watch
        watch = Watch(
            config.name,
            bundle,
            clock=config.clock,
            silent_after=config.silent_after,
            drop=self._tally.drop,
        )
        if old and not (same_bundle and _restored(watch, old.watch.snapshot())):
            self._say([*old.watch.abandon(wall), no_silence(config.name, wall)])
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


def _restored(watch: Watch, state: dict[str, Any]) -> bool:
    try:
        watch.restore(state)
    except ValueError as error:
        log.warning("cannot use the checkpoint", monitor=watch.name, cause=str(error))
        return False
    return True
