"""One gateway in the summary. The `fleet` message, the metrics and the page are made of these."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from edged.messages import Payload
from edged.service.fleet.gateway import Gateway, State
from edged.service.fleet.payloads import Problem, Silent
from edged.service.health.problems import BLINDING
from edged.service.health.tones import TONES, Tone
from edged.service.journal.records import Record, urgency
from edged.text import list_names
from edged.units import counted, format_time

_NAMES = 5
_ABSENCES: dict[State, str] = {
    "offline": "It has stopped, or has lost its own broker.",
    "quiet": "Nothing comes from it. Its link may be down, or its power.",
}


class Remark(NamedTuple):
    tone: Tone
    text: str


@dataclass(slots=True)
class Row:
    """Another thread may read it, so nobody changes anything in it."""

    name: str
    state: State
    version: str | None
    seen: float | None
    online_at: float
    healthy: bool | None
    """None if its release does not tell."""
    problems: Sequence[Problem]
    open: int
    silent: int
    silences: Mapping[str, Silent]
    """By monitor."""
    model_age_s: float | None
    incidents: float | None
    allowed: float | None
    monitors: frozenset[str]
    waiting: bool
    learning: bool
    paused: bool
    shelved: Mapping[str, frozenset[int]]
    misbehaves: bool
    is_first_release: bool
    urgency: tuple[bool, int]
    """Of its most pressing incident."""
    tone: Tone = "ok"

    @classmethod
    def of(cls, gateway: Gateway, still_open: Sequence[Record], *, misbehaves: bool) -> "Row":
        status, is_online = gateway.status, gateway.state == "online"
        monitors = {key: one for key, one in gateway.monitors.items() if key in gateway.watching}
        learners = [*status.learning.values()] if status else []
        models = [*learners, *(status.monitors or {}).values()] if status else []
        counts = [one.incidents for one in models if one.incidents is not None]
        ages = [one.model_age_s for one in models if one.model_age_s is not None]
        listings = [one for one in map(gateway.listing_of, monitors.values()) if one]
        silences = {name: one.silent for name, one in monitors.items() if one.silent}
        listed = 0 if all(x.is_whole for x in listings) else sum(x.count for x in listings)
        row = cls(
            name=gateway.name,
            state=gateway.state,
            version=gateway.version,
            seen=gateway.seen,
            online_at=gateway.online_at,
            healthy=status.healthy if status and is_online else False,
            problems=status.problems if status and is_online else (),
            open=max(len(still_open), listed),
            silent=sum(one.count for one in silences.values()),
            silences=silences,
            model_age_s=max(ages, default=None),
            incidents=round(sum(counts), 1) if counts else None,
            allowed=round(sum(one.allowed or 0 for one in models), 1) if counts else None,
            monitors=frozenset(gateway.watching),
            waiting=not all(one.heard for one in models),
            learning=any(2 * one.watched <= one.streams for one in learners),
            paused=any(one.paused for one in listings),
            shelved={name: one.shelved for name, one in monitors.items() if one.shelved},
            misbehaves=misbehaves,
            is_first_release=gateway.is_first_release,
            urgency=min(map(urgency, still_open), default=(False, 0)),
        )
        row.tone = next(row.remarks()).tone
        return row

    def unheard(self) -> "Row":
        """Return it as it is once the hub's own loop has stopped."""
        return replace(self, state="unknown", healthy=False, problems=(), tone="unknown")

    @property
    def blinding(self) -> list[Problem]:
        """Its problems that keep readings from a monitor."""
        return [one for one in self.problems if one.cause in BLINDING and self.healthy is False]

    def remarks(self) -> Iterator[Remark]:
        """Yield all that keeps it from being simply normal, worst first. There is always one."""
        is_normal = True
        for remark in self._findings():
            is_normal = False
            yield remark
        if is_normal:
            yield Remark("ok", "No change is found.")

    @property
    def place(self) -> tuple[int, tuple[bool, int], int, int, str]:
        return TONES.index(self.tone), self.urgency, -self.open, -self.silent, self.name

    @property
    def outline(self) -> tuple[object, ...]:
        """The part of its payload that does not drift from one status to the next."""
        return self.state, self.healthy, self.open, self.silent, self.version, self.incidents

    @property
    def payload(self) -> Payload:
        return {
            "name": self.name,
            "state": self.state,
            "healthy": self.healthy,
            "open": self.open,
            "silent": self.silent,
            "version": self.version,
            "seen": self.seen and format_time(round(self.seen)),
            "model_age_s": self.model_age_s,
            "incidents": self.incidents,
            "allowed": self.allowed,
        }

    def _findings(self) -> Iterator[Remark]:
        if self.state in _ABSENCES:
            yield Remark("absent", _ABSENCES[self.state])
        if self.open:
            lately = "" if self.state == "online" else ", when it was last heard"
            yield Remark("alarm", f"{counted(self.open, 'open incident')}{lately}.")
        yield from (Remark("blind", one.text) for one in self.blinding)
        if self.state == "unknown":
            yield Remark("unknown", "It is yet to be heard, or the hub cannot hear.")
        if self.silent:
            names = [name for one in self.silences.values() for name in one.streams]
            yield Remark("partly", f"Silent: {list_names(names, _NAMES, self.silent)}.")
        if self.healthy is False and self.state == "online":
            yield from (Remark("problem", x.text) for x in self.problems if x.cause not in BLINDING)
            if not self.problems:
                yield Remark("problem", "It says that it is not healthy.")
        if self.misbehaves:
            yield Remark("problem", "Some of its messages are dropped, as junk or as too many.")
        if self.paused:
            yield Remark("paused", "A monitor is paused.")
        if not self.monitors and self.state == "online":
            yield Remark("waiting", "It has no monitor, or has told of none.")
        if self.waiting and self.state == "online":
            yield Remark("waiting", "A monitor has had no reading yet.")
        if self.learning:
            yield Remark("learning", "A monitor is still learning most of its streams.")
        if self.shelved:
            yield Remark(
                "shelved",
                f"{counted(sum(map(len, self.shelved.values())), 'stream')} shelved or paused.",
            )
