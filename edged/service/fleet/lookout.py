"""The gateways' conditions, for notices: silent streams, and what keeps them from watching."""

from collections.abc import Iterator, Sequence

from edged.incidents.events import Priority
from edged.service.fleet.row import Row
from edged.service.notify.matters import (
    BLIND_AFTER_S,
    UNHEARD,
    Conditions,
    Ending,
    Key,
    Matter,
    silences,
)

_GONE = Ending("no longer followed", recovered=False)


class FleetLookout:
    def __init__(self, source: str) -> None:
        self._source = source
        self._unwell_since: dict[Key, float] = {}

    def conditions(
        self, rows: Sequence[Row], deafness: str, priority: Priority, own: Conditions, now: float
    ) -> Conditions:
        """Add them to the hub's `own`. `deafness` says why the fleet cannot be heard."""
        unwell = [one for row in rows if row.problems for one in _unwell(row, priority)]
        if deafness:
            unwell.append(
                Matter("blind", self._source, "", priority, f"{self._source}: {deafness}")
            )
        since = self._unwell_since = {x.key: self._unwell_since.get(x.key, now) for x in unwell}
        found = [one for one in unwell if now - since[one.key] >= BLIND_AFTER_S]
        found += [one for row in rows if row.silent for one in _silent(row, priority)]
        by_name = {row.name: row for row in rows}

        def ending(matter: Matter) -> Ending | None:
            """Only a gateway that is online can tell that something is over."""
            name, _, monitor = matter.source.partition(" ")
            if matter.source == self._source:
                return None if deafness else Ending("hearing the fleet again", recovered=True)
            if name == self._source.partition(" ")[0]:
                return own.ending(matter)
            if (row := by_name.get(name)) is None:
                return _GONE
            if row.state != "online" or matter.key in since:
                return None
            if matter.kind == "blind":
                # Just after a restart it has no problem yet, which must not pass for good news.
                sees = not row.blinding and now - row.online_at >= BLIND_AFTER_S
                return Ending("watching again", recovered=True) if sees else None
            if (silent := row.silences.get(monitor)) is None:
                return None
            if not matter.name:
                return Ending("fewer streams are silent", recovered=False)
            is_whole = silent.count <= len(silent.streams)
            return Ending("no longer silent", recovered=True) if is_whole else None

        return Conditions({**own.present, **{one.key: one for one in found}}, ending)


def _unwell(row: Row, priority: Priority) -> Iterator[Matter]:
    if told := [one for one in row.blinding if not (row.silent and one.cause in UNHEARD)]:
        yield Matter("blind", row.name, "", priority, f"{row.name}: {told[0].text}")


def _silent(row: Row, priority: Priority) -> Iterator[Matter]:
    for monitor, silent in row.silences.items():
        named = dict.fromkeys(silent.streams, priority)
        yield from silences(f"{row.name} {monitor}", named, silent.count, priority)
