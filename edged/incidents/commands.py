"""What an operator can ask of a monitor, and what each command does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edged.incidents.events import Signature
from edged.incidents.incident import Incident
from edged.incidents.register import Register
from edged.incidents.shelf import Shelf, Shelving
from edged.kernels.arrays import Integers
from edged.patterns import any_of
from edged.text import list_names

COMMANDS = ("ack", "shelve", "unshelve", "false", "accept", "pause", "resume", "reset")
SHELVE_FOR_S = 8 * 3600.0
"""A shift. A shelf always ends by itself, so that it cannot be forgotten."""
_LONGEST_S = 100 * 365 * 86400.0


@dataclass(frozen=True)
class Command:
    word: str
    streams: tuple[str, ...] | None = None
    """Patterns."""
    incident: str | None = None
    duration_s: float | None = None
    by: str | None = None
    note: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.word, str) or self.word not in COMMANDS:
            raise ValueError(f"unknown command; use one of {', '.join(COMMANDS)}")
        if self.streams is not None and not self.streams:
            raise ValueError("the list of streams is empty; leave it out to mean all of them")
        if self.duration_s is not None and self.word not in ("shelve", "pause"):
            raise ValueError(f"{self.word} does not expire; only shelve and pause take a duration")
        if self.duration_s is not None and not 0 < self.duration_s <= _LONGEST_S:
            raise ValueError("the duration must be above zero, and at most 100 years")
        if self.word in ("shelve", "false") and self.is_for_all:
            raise ValueError(f"{self.word} needs streams or an incident")

    @property
    def is_for_all(self) -> bool:
        return self.streams is None and self.incident is None


class Outcome(NamedTuple):
    streams: list[str] | None
    """Those that it touched. None for the whole monitor."""
    incidents: list[str]
    until: float = math.inf
    beyond_limit: tuple[str, ...] = ()
    """Streams whose change could not be accepted."""
    still_paused: bool = False


def obey(command: Command, register: Register, shelf: Shelf, size: int) -> Outcome:
    """Raise a ValueError, and change nothing, if the command fits nothing."""
    if command.word in ("unshelve", "resume"):
        return _bring_back(command, shelf)
    word, signature = command.word, Signature(command.by, command.note, register.time)
    streams, incidents = _choose(command, register, size)
    if word in ("ack", "false"):
        if not incidents:
            raise ValueError("there is no such open incident")
        named = np.concatenate([incident.named for incident in incidents])
        streams = named if word == "ack" else named[np.isin(named, streams)]
    elif word == "accept" and command.is_for_all and incidents:
        register.faults.start_afresh(np.setdiff1d(streams, register.faults.streams))
        streams = register.faults.streams  # the others stay watched

    name = register.settings.name
    if word in ("accept", "false") and register.faults.beyond_limit(streams).all():
        names = list_names([*map(name, streams)])
        raise ValueError(f"a reading beyond its limit cannot be normal; shelve {names} instead")
    whole = command.is_for_all and streams.size == size and word != "ack"
    outcome = Outcome(None if whole else [*map(name, streams)], [one.id for one in incidents])
    if word == "ack":
        for incident in incidents:
            register.acknowledge(incident, signature)
    elif word == "accept" or word == "false":
        stay = register.accept(streams, "accept" if word == "accept" else "false")
        outcome = outcome._replace(beyond_limit=tuple(map(name, stay)))
    elif word == "reset":
        register.end(streams, "reset")
        register.faults.start_afresh(streams)
    else:
        lasting = command.duration_s or (SHELVE_FOR_S if word == "shelve" else math.inf)
        until = register.time + lasting
        shelving = Shelving(
            "shelve" if word == "shelve" else "pause", until, signature, command.incident
        )
        register.end(streams, shelving.command)
        register.faults.start_afresh(streams)
        shelf.put(outcome.streams, shelving, early=register.step < 0)
        outcome = outcome._replace(until=until)
    register.tell_changes()
    return outcome


def _choose(command: Command, register: Register, size: int) -> tuple[Integers, list[Incident]]:
    """Return the streams that a command is for, and the open incidents that name any of them."""
    chosen = np.ones(size, np.bool_)
    if command.streams is not None:
        names = register.settings.names
        chosen[len(names) :] = False
        chosen[: len(names)] = _matching(command.streams, names, "no stream")
        chosen[: len(names)] &= np.array(names) != ""  # a vacant slot
    if command.incident is not None:
        found = [incident for incident in register.open if incident.id == command.incident]
        if not found:
            raise ValueError("there is no such open incident")
        chosen &= np.isin(np.arange(size), found[0].named)
        if not chosen.any():
            raise ValueError("that incident names none of those streams")
    return np.flatnonzero(chosen), [one for one in register.open if chosen[one.named].any()]


def _bring_back(command: Command, shelf: Shelf) -> Outcome:
    names = list(shelf.streams)
    if command.is_for_all:
        undone = "pause" if command.word == "resume" else "shelve"
        names = [name for name in names if shelf.streams[name].command == undone]
        whole = undone == "pause" and shelf.pause is not None
        shelf.take_off(names, whole)
        return Outcome(None if whole else names, [], still_paused=shelf.pause is not None)
    if command.streams is not None:
        matching = _matching(command.streams, names, "no shelved or paused stream")
        names = [name for name, matches in zip(names, matching, strict=True) if matches]
    if command.incident is not None:
        names = [name for name in names if shelf.streams[name].incident == command.incident]
        if not names:
            raise ValueError("no stream is shelved or paused for that incident")
    shelf.take_off(names)
    return Outcome(names, [], still_paused=shelf.pause is not None)


def _matching(patterns: tuple[str, ...], names: Sequence[str], nothing: str) -> list[bool]:
    """Say which names match. A pattern that matches none is a mistake, which must not pass."""
    exact = set(patterns).intersection(names)
    wild = [pattern for pattern in patterns if pattern not in exact]
    for pattern in wild:
        if not any(map(any_of([pattern]).match, names)):
            alike = [name for name in names if pattern.casefold() in name.casefold()]
            hint = f", but there is {list_names(alike, 3)}" if alike and pattern else ""
            raise ValueError(f"{nothing} matches {pattern!r}{hint}")
    matches = any_of(wild).match
    return [name in exact or bool(matches(name)) for name in names]
