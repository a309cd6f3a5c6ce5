"""`edged check` at a hub: which gateways can be heard, and how they are."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from edged.messages import Message
from edged.service.fleet.fleet import Fleet
from edged.service.fleet_settings import FleetSettings
from edged.service.journal.journal import Journal
from edged.service.mqtt.reading import Received
from edged.units import counted

_SETTLED_S = 3.0
_MOST_LISTED = 50


class RollCall:
    def __init__(self, name: str, settings: FleetSettings) -> None:
        self._journal, self._dropped = Journal(None, name, lambda: None), Counter[str]()
        self._fleet = Fleet(name, settings, self._journal, self._say, self._drop)

    def take(self, messages: Sequence[Received], now: float, wall: float) -> None:
        for message in messages:
            if message[0].startswith("edged/") and message[0].count("/") > 1:
                self._fleet.hear(message, now, wall)

    def report(self, now: float, wall: float) -> Iterator[str]:
        for later_s in (0.0, _SETTLED_S):
            self._fleet.look(now + later_s, wall, hears=True)
        if rows := self._fleet.rows:
            yield f"The fleet has {counted(len(rows), 'gateway')}, worst first:"
        else:
            yield "No gateway was heard. See their bridges, and that this user may read edged/#."
        width = max((len(row.name) for row in rows[:_MOST_LISTED]), default=0)
        for row in rows[:_MOST_LISTED]:
            remark = next(row.remarks()).text
            yield f"  {row.name:{width}}  {row.state:7}  {row.version or '':7}  {remark}"
        for reason, count in self._dropped.items():
            yield f"Dropped as {reason}: {counted(count, 'message')}."

    def _say(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._journal.add(message)

    def _drop(self, reason: str, _detail: str) -> None:
        self._dropped[reason] += 1
