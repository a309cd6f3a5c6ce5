"""The gateways' conditions, for notices: silent streams, and what keeps them from watching."""

from collections.abc import Iterator, Sequence

from edged.incidents.events import Priority
from edged.service.fleet.row import Row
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

_CAUSE_WITHIN_S = 3.0  # what tells why a stream has left `silent` comes after it
_GONE = Ending("no longer followed", recovered=False)


class FleetLookout:
    def __init__(self, source: str) -> None:
        self._source = source
        self._unwell_since: dict[Key, float] = {}
        self._named_at: dict[Key, float] = {}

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
        found += (silent := [one for row in rows if row.silent for one in _silent(row, priority)])
        lately = {key: at for key, at in self._named_at.items() if now - at < _CAUSE_WITHIN_S}
        self._named_at = lately | {one.key: now for one in silent}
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
            if monitor and monitor not in row.monitors and row.state == "online":
                return NOT_WATCHED
            if row.state != "online" or matter.key in since or matter.key in self._named_at:
                return None
            if matter.kind == "silent":
                return _end_of_silence(row, monitor, matter.name)
            # Just after a restart it has no problem yet, which must not pass for good news.
            is_blind = any(one.monitor in (None, monitor) for one in row.blinding)
            sees = not is_blind and now - row.online_at >= BLIND_AFTER_S
            return WATCHING_AGAIN if sees else None

        return Conditions({**own.present, **{one.key: one for one in found}}, ending)


def _end_of_silence(row: Row, monitor: str, stream: str) -> Ending | None:
    if (silent := row.silences.get(monitor)) is None:
        return None
    if not stream:
        return FEWER_SILENT
    if row.paused or hash(stream) in row.shelved.get(monitor, ()):
        return SET_ASIDE
    if silent.count > len(silent.streams):
        return Ending("no longer named, as too many are silent", recovered=False)
    return Ending("no longer silent", recovered=True)


def _unwell(row: Row, priority: Priority) -> Iterator[Matter]:
    for one in reversed(row.blinding):  # of one monitor's, the first is told
        silent = row.silences.get(one.monitor or "")
        if not (one.cause in UNHEARD and silent and silent.count):
            source = f"{row.name} {one.monitor}" if one.monitor else row.name
            yield Matter("blind", source, "", priority, f"{row.name}: {one.text}")


def _silent(row: Row, priority: Priority) -> Iterator[Matter]:
    for monitor, silent in row.silences.items():
        named = dict.fromkeys(silent.streams, priority)
        yield from silences(f"{row.name} {monitor}", named, silent.count, priority)
