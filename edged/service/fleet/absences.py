"""The fleet's own incidents: one for each gateway that is offline or quiet."""

import secrets
from collections.abc import Callable, Iterable

from edged import wording
from edged.incidents.events import Priority, Reason
from edged.messages import Message, Payload, Speaker
from edged.service.fleet.gateway import Gateway
from edged.service.fleet_settings import FLEET
from edged.service.journal.journal import Journal
from edged.service.journal.records import Record, as_message
from edged.units import format_time

_CAUSES = {"offline": "is offline", "quiet": "has gone quiet"}
_ENDINGS: dict[Reason, str] = {"recovered": "is online again", "accept": "is no longer followed"}


class Absences:
    def __init__(
        self, name: str, journal: Journal, say: Callable[[Iterable[Message]], None]
    ) -> None:
        self._speaker, self._journal, self._say = Speaker(name, FLEET), journal, say
        self.open: dict[str, Record] = {}
        """By gateway."""
        self._read = -1

    def refresh(self) -> None:
        if self._read != self._journal.last:
            self.open = {one["streams"][0]["name"]: one for one in self._journal.open_in(FLEET)}
            self._read = self._journal.last

    def tell(self, gateway: Gateway, priority: Priority, wall: float) -> None:
        """Raise its incident, or correct it."""
        record, time = self.open.get(gateway.name), format_time(round(wall))
        if record and record["streams"][0]["change"] == gateway.state:
            return
        since = round(gateway.seen or wall)
        stream = {"name": gateway.name, "w": 0, "change": gateway.state}
        stream |= {"since": format_time(since), "value": None, "expected": None}
        heard = (
            f"last heard {wording.moment(since, None)}" if gateway.seen else "never heard online"
        )
        text = f"{_CAUSES[gateway.state]}, {heard}. Its incidents cannot be seen"
        said: Payload = {
            "id": secrets.token_hex(8),
            "state": "raised",
            "raised": time,
            "priority": priority,
        }
        said = as_message(record) if record else said | {"step": 0, "g": 0, "h": 0, "count": 1}
        self._publish(gateway.name, text, said | {"time": time, "streams": [stream]})

    def end(self, gateway: str, reason: Reason, wall: float) -> None:
        if record := self.open.get(gateway):
            streams = [one | {"reason": reason} for one in record["streams"]]
            end = {"state": "cleared", "time": format_time(round(wall)), "reason": reason}
            said = as_message(record) | end | {"streams": streams}
            self._publish(gateway, _ENDINGS[reason], said)

    def list(self, wall: float) -> None:
        """Bring the retained list up to date, once for all the changes since the last."""
        self.refresh()
        still_open = map(as_message, self.open.values())
        listing = self._speaker.incidents(0, round(wall), still_open, None)
        before = self._journal.retained.get(listing.topic, {"count": 0, "open": []})
        if any(before.get(key) != listing.payload[key] for key in ("count", "open")):
            self._say([listing])

    def _publish(self, gateway: str, text: str, said: Payload) -> None:
        text = f"{self._speaker.gateway} {FLEET}: {gateway} {text}"
        self._say([Message(FLEET, "incident", said | {"text": text})])
