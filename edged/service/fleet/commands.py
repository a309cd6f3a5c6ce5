"""An operator's commands at the hub: obeyed here, or passed on to the gateway that they are for."""

import json
import secrets
from collections.abc import Callable, Iterable
from typing import NamedTuple

from edged.incidents.commands import Command
from edged.messages import Message, Payload, encode
from edged.patterns import any_of
from edged.requests import Request
from edged.service.fleet.fleet import Fleet
from edged.service.fleet.payloads import Reply
from edged.service.fleet_settings import FLEET
from edged.service.journal.journal import Journal
from edged.service.journal.records import Record, gateway_of
from edged.service.log import log
from edged.text import list_names
from edged.units import format_time

Answer = Callable[[Payload], None]

_REPLY_WITHIN_S = 6.0


class _Awaited(NamedTuple):
    monitor: str
    answer: Answer
    until: float


class Commands:
    def __init__(
        self,
        fleet: Fleet,
        journal: Journal,
        say: Callable[[Iterable[Message]], None],
        publish: Callable[[str, bytes], bool],
    ) -> None:
        self._fleet, self._journal, self._say, self._publish = fleet, journal, say, publish
        self._awaited: dict[str, _Awaited] = {}  # by request
        fleet.replied = self._replied

    def give(self, monitor: str, payload: bytes, answer: Answer, now: float, wall: float) -> None:
        """`monitor` is such as `gw1/plant`, or `fleet`. The answer may come later."""
        request = Request(monitor, payload)
        said: Message | None
        try:
            command = request.command()
            if monitor == FLEET:
                said = self._obey(request, command, wall)
            elif (said := self._pass_on(monitor, request, command, answer, now, wall)) is None:
                return
        except ValueError as error:
            said = request.refused(error, wall)
        if monitor == FLEET or said.payload["ok"]:
            self._say([said])
        self._fleet.sum_up(now, wall)
        answer(said.payload)

    def give_up(self, now: float) -> None:
        for key in [key for key, one in self._awaited.items() if now >= one.until]:
            monitor, answer, _ = self._awaited.pop(key)
            text = (
                f"No reply from {gateway_of(monitor)}. Its monitor needs commands = true, and its "
                "bridge has to bring cmd. Look whether it has obeyed before you try again."
            )
            answer({"ok": False, "text": text})

    def _obey(self, request: Request, command: Command, wall: float) -> Message:
        fleet = self._fleet
        if command.word not in ("ack", "accept"):
            raise ValueError("the fleet takes ack, and accept for a gateway that is gone for good")
        if command.word == "accept" and command.is_for_all:
            raise ValueError("accept needs the names of gateways, or an incident")
        wanted = any_of(command.streams or ["*"])
        chosen = {
            name: record
            for name, record in fleet.absences.by_gateway().items()
            if wanted.match(name) and command.incident in (None, record["id"])
        }
        if not chosen:
            raise ValueError("no such gateway has an incident for being offline or quiet")
        for name, record in chosen.items():
            if command.word == "ack":
                self._acknowledge(record, command, wall)
            else:
                fleet.forget(fleet.gateways[name], wall)
        done = "Acknowledged" if command.word == "ack" else "No longer followed"
        text = f"{done}: {list_names([*chosen])}."
        log.info("obeyed a command", monitor=FLEET, command=command.word, text=text)
        return request.obeyed(text, wall, [*chosen], [one["id"] for one in chosen.values()])

    def _pass_on(
        self,
        monitor: str,
        request: Request,
        command: Command,
        answer: Answer,
        now: float,
        wall: float,
    ) -> Message | None:
        gateway = self._fleet.gateways.get(name := gateway_of(monitor))
        if gateway is None or monitor.partition("/")[2] not in gateway.watching:
            raise ValueError("the fleet has no such monitor")
        if command.incident and not command.incident.startswith(f"{monitor}/"):
            raise ValueError("that incident is another monitor's")
        if gateway.is_first_release:
            record = self._journal.records.get(command.incident or "")
            if command.word != "ack" or record is None or record["cleared"]:
                raise ValueError(f"{name} runs {gateway.version}, so only an open alarm takes ack")
            self._acknowledge(record, command, wall)
            return request.obeyed(f"Acknowledged: the alarm of {name}.", wall, None, [record["id"]])
        key = secrets.token_hex(8)
        keys = json.loads(request.text) | {"request": key}
        if command.incident:
            keys["incident"] = command.incident.removeprefix(f"{monitor}/")
        if gateway.state != "online" or not self._publish(f"edged/{monitor}/cmd", encode(keys)):
            raise ValueError(f"{name} is not online")
        self._awaited[key] = _Awaited(monitor, answer, now + _REPLY_WITHIN_S)
        return None

    def _acknowledge(self, record: Record, command: Command, wall: float) -> None:
        signature = {"by": command.by, "note": command.note, "time": format_time(round(wall))}
        self._fleet.acknowledge(record, signature)

    def _replied(self, monitor: str, reply: Reply) -> None:
        awaited = self._awaited.get(key := reply.request or "")
        if awaited and awaited.monitor == monitor:
            del self._awaited[key]
            awaited.answer({"ok": reply.ok, "text": reply.text})
