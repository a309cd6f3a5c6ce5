"""The messages of a monitor: their topics, delivery and payloads."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Literal, NamedTuple, cast

from edged import wording
from edged.incidents.events import IncidentEvent, News, Reason, Result, Signature
from edged.incidents.shelf import Shelf, Shelving
from edged.units import format_time

MOST_STREAMS = 1000
"""The longest list of streams in a message. `count` says how many there are in all."""

Payload = dict[str, Any]
Outgoing = tuple[str, bytes, int, bool]
"""A whole topic, a payload, the QoS, and whether it is retained."""
Kind = Literal["stat", "incident", "alarm", "incidents", "reply", "silent"]

_MOST_OPEN, _STREAMS_OF_EACH = 100, 5
# `alarm` keeps the words that it was released with.
_NEAREST_REASONS: dict[Reason, Reason] = {"adopted": "accept", "false": "accept", "shelve": "pause"}
_dumps = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


class Message(NamedTuple):
    monitor: str
    kind: Kind
    payload: Payload

    @classmethod
    def on(cls, topic: str, payload: Payload) -> "Message":
        monitor, _, kind = topic.rpartition("/")
        return cls(monitor, cast(Kind, kind), payload)

    @property
    def topic(self) -> str:
        """Under `edged/<name>/`, such as `plant/stat`."""
        return f"{self.monitor}/{self.kind}"

    @property
    def qos(self) -> int:
        return int(self.kind != "stat")

    @property
    def retain(self) -> bool:
        return self.kind in ("alarm", "incidents", "silent")


def encode(payload: Payload) -> bytes:
    """Return strict JSON, in ASCII."""
    return _dumps(payload).encode()


def silent(monitor: str, time: float, names: list[str], count: int) -> Message:
    return Message(monitor, "silent", {"time": format_time(time), "count": count, "streams": names})


@dataclass(frozen=True)
class Speaker:
    """A monitor as its messages name it. Their texts give times in `zone`, or in the machine's."""

    gateway: str
    monitor: str
    zone: tzinfo | None = None

    def stat(self, result: Result, time: float, *, paused: bool) -> Message:
        payload = {
            "step": result.step,
            "time": format_time(time),
            "g": number(result.g),
            "h": number(result.h),
            "active": result.active,
            "alarm": result.alarm,
        }
        if paused:
            payload["paused"] = True
        return Message(self.monitor, "stat", payload)

    def incident(
        self, event: IncidentEvent, result: Result, time: float, raised: str, streams: list[Payload]
    ) -> Message:
        payload = self._change(event.id, event.state, result, time, streams, len(event.causes))
        payload |= {"priority": event.priority, "raised": raised}
        if event.acknowledged:
            payload["acknowledged"] = _signed(event.acknowledged)
        if event.worse:
            payload["worse"] = True
        if event.reason:
            return self.cleared("incident", payload, time, event.reason)
        payload["text"] = f"{self.gateway} {payload['text']}"
        return Message(self.monitor, "incident", payload)

    def alarm(
        self,
        identity: str,
        news: News,
        result: Result,
        time: float,
        streams: list[Payload],
        count: int,
    ) -> Message:
        payload = self._change(identity, news, result, time, streams, count)
        return Message(self.monitor, "alarm", payload)

    def cleared(self, kind: Kind, last: Payload, time: float, reason: Reason) -> Message:
        """Return the message that clears the incident or alarm whose latest payload is `last`."""
        who = f"{self.gateway} {self.monitor}" if kind == "incident" else self.monitor
        # An alarm lists its streams as they were last named, so their values are out of date.
        streams = last["streams"] if kind == "incident" else [*map(_unmeasured, last["streams"])]
        text = f"{who}: {wording.ending(streams, last['count'], reason)}"
        word = reason if kind == "incident" else _NEAREST_REASONS.get(reason, reason)
        ending = {"state": "cleared", "time": format_time(time), "text": text, "reason": word}
        return Message(self.monitor, kind, last | ending)

    def incidents(
        self, step: int, time: float, open_now: Iterable[Payload], shelf: Shelf | None
    ) -> Message:
        listed = [{**one, "streams": one["streams"][:_STREAMS_OF_EACH]} for one in open_now]
        shelved = list(shelf.streams.items())[:MOST_STREAMS] if shelf else []
        payload = {
            "step": max(step, 0),
            "time": format_time(time),
            "count": len(listed),
            "open": listed[-_MOST_OPEN:],
            "shelved": [{"name": name, **_shelved(one)} for name, one in shelved],
        }
        if shelf and shelf.pause:
            payload["paused"] = _shelved(shelf.pause)
        return Message(self.monitor, "incidents", payload)

    def _change(
        self,
        identity: str,
        news: News,
        result: Result,
        time: float,
        streams: list[Payload],
        count: int,
    ) -> Payload:
        return {
            "id": identity,
            "state": news,
            "step": result.step,
            "time": format_time(time),
            "g": number(result.g),
            "h": number(result.h),
            "text": f"{self.monitor}: {wording.fault(streams, count, self.zone)}",
            "count": count,
            "streams": streams,
        }


def number(value: float) -> float:
    """Return a plain float that JSON can spell."""
    return float(value) if math.isfinite(value) else math.copysign(1e308, value)


def _unmeasured(stream: Payload) -> Payload:
    return {"name": stream["name"], "change": stream["change"]}


def _signed(signature: Signature) -> Payload:
    return {"by": signature.by, "note": signature.note, "time": format_time(signature.time)}


def _shelved(one: Shelving) -> Payload:
    until = format_time(one.until) if math.isfinite(one.until) else None
    return {"command": one.command, "until": until, **_signed(one.signature)}
