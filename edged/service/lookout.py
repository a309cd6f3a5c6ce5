"""This gateway's own conditions: its silent streams, and what keeps it from watching."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from edged.incidents.events import PRIORITIES, Priority
from edged.service.config import MonitorConfig
from edged.service.health.problems import Problem
from edged.service.monitors import Monitors, Running
from edged.service.notify.matters import (
    BLIND_AFTER_S,
    FEWER_SILENT,
    NOT_WATCHED,
    SET_ASIDE,
    UNHEARD,
    WATCHING_AGAIN,
    Conditions,
    Ending,
    Key,
    Matter,
    silences,
)


class Lookout:
    def __init__(self, gateway: str, monitors: Monitors) -> None:
        self._gateway, self._monitors = gateway, monitors
        self._blind_since: dict[str, float] = {}
        self._readings: dict[str, int] = {}  # of each monitor, when it was last blind

    def conditions(self, problems: Sequence[Problem], now: float) -> Conditions:
        running = {self._source(name): one for name, one in self._monitors.running.items()}
        awake = {source: one for source, one in running.items() if not one.watch.paused}
        silent = {source: _silent_in(source, one) for source, one in awake.items()}
        blind = {one.source: one for one in reversed([*self._blind(problems, awake, silent)])}
        self._blind_since = {source: self._blind_since.get(source, now) for source in blind}
        self._readings |= {key: one.account.readings for key, one in awake.items() if key in blind}
        found = [one for key, one in blind.items() if now - self._blind_since[key] >= BLIND_AFTER_S]
        found += [one for matters in silent.values() for one in matters]
        present: dict[Key, Matter] = {one.key: one for one in found}

        @cache
        def heard(source: str) -> set[str]:
            return awake[source].watch.heard()

        def ending(matter: Matter) -> Ending | None:
            """After a restart nothing is silent or blind yet, which must not pass for good news."""
            source, name = matter.source, matter.name
            if not (awake if source == self._gateway else source in awake):
                return SET_ASIDE if source in (*running, self._gateway) else NOT_WATCHED
            if matter.kind == "blind":
                one = awake.get(source)
                hears = one is None or one.account.readings > self._readings.get(source, 0)
                sees = hears and not blind.keys() & {source, self._gateway}
                return WATCHING_AGAIN if sees else None
            if not name:
                return FEWER_SILENT
            if awake[source].watch.is_shelved(name):
                return SET_ASIDE
            if name in heard(source):
                return Ending("sending again", recovered=True)
            return None if awake[source].watch.has_stream(name) else NOT_WATCHED

        return Conditions(present, ending)

    def _source(self, monitor: str | None) -> str:
        return f"{self._gateway} {monitor}" if monitor else self._gateway

    def _blind(
        self,
        problems: Sequence[Problem],
        awake: Mapping[str, Running],
        silent: Mapping[str, list[Matter]],
    ) -> Iterator[Matter]:
        for problem in problems:
            source = self._source(problem.monitor)
            blinded = [one for one in awake.values() if problem.blinds(one.watch.name)]
            if blinded and not (problem.cause in UNHEARD and silent.get(source)):
                priority = _highest([one.equipment.config for one in blinded])
                yield Matter("blind", source, "", priority, f"{self._gateway}: {problem.text}")


def _silent_in(source: str, one: Running) -> list[Matter]:
    count, rest = one.watch.silent().payload["count"], _highest([one.equipment.config])
    return silences(source, one.watch.silent_streams(), count, rest)


def _highest(monitors: Sequence[MonitorConfig]) -> Priority:
    """Whoever wants to hear of any of their streams wants to know that nobody watches it."""
    given = [rule.priority for one in monitors for rule in one.streams if rule.priority]
    return max(["normal", *given], key=PRIORITIES.index)
