"""The fleet's own incidents: one for each gateway that is offline or quiet."""

import secrets
from collections.abc import Callable, Iterable

from edged import wording
from edged.incidents.events import Priority, Reason
from edged.messages import Message, Payload, Speaker
from edged.service.fleet.gateway import Gateway
from edged.service.fleet_settings import FLEET, FleetSettings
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

    def by_gateway(self) -> dict[str, Record]:
        return {one["streams"][0]["name"]: one for one in self._journal.open_in(FLEET)}

    def review(
        self, gateways: Iterable[Gateway], settings: FleetSettings, now: float, wall: float
    ) -> None:
        """Raise, correct or end each gateway's incident."""
        still_open = self.by_gateway()
        for gateway in gateways:
            record = still_open.get(gateway.name)
            if gateway.state == "online" and not gateway.relapsed:
                if record:
                    self.end(record, "recovered", wall)
            elif not gateway.forgotten and gateway.is_absent(now, settings.quiet_after):
                if record is None:
                    self._tell(gateway, _new(settings.priority, wall), wall)
                elif record["streams"][0]["change"] != gateway.state:
                    self._tell(gateway, as_message(record), wall)

    def end(self, record: Record, reason: Reason, wall: float) -> None:
        streams = [one | {"reason": reason} for one in record["streams"]]
        end = {"state": "cleared", "time": format_time(round(wall)), "reason": reason}
        said = as_message(record) | end | {"streams": streams}
        self._publish(streams[0]["name"], _ENDINGS[reason], said)

    def list(self, wall: float) -> None:
        """Bring the retained list up to date, once for all the changes since the last."""
        still_open = map(as_message, self._journal.open_in(FLEET))
        listing = self._speaker.incidents(0, round(wall), still_open, None)
        before = self._journal.retained.get(listing.topic, {"count": 0, "open": []})
        if any(before.get(key) != listing.payload[key] for key in ("count", "open")):
            self._say([listing])

    def _tell(self, gateway: Gateway, said: Payload, wall: float) -> None:
        since = round(gateway.seen or wall)
        stream = {"name": gateway.name, "w": 0, "change": gateway.state}
        stream |= {"since": format_time(since), "value": None, "expected": None}
        heard = (
            f"last heard {wording.moment(since, None)}" if gateway.seen else "never heard online"
        )
        text = f"{_CAUSES[gateway.state]}, {heard}. Its incidents cannot be seen"
        news = {"time": format_time(round(wall)), "streams": [stream]}
        self._publish(gateway.name, text, said | news)

    def _publish(self, gateway: str, text: str, said: Payload) -> None:
        text = f"{self._speaker.gateway} {FLEET}: {gateway} {text}"
        self._say([Message(FLEET, "incident", said | {"text": text})])


def _new(priority: Priority, wall: float) -> Payload:
    return {
        "id": secrets.token_hex(8),
        "state": "raised",
        "raised": format_time(round(wall)),
        "priority": priority,
        "step": 0,
        "g": 0,
        "h": 0,
        "count": 1,
    }
