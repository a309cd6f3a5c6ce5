"""One incident: its streams against what was expected of them, and who did what."""

from collections.abc import Mapping

from edged.curves import merged
from edged.messages import Payload
from edged.service.journal.records import Record
from edged.service.web.archive import KEPT_STREAMS, span_of
from edged.service.web.protocol import Refused
from edged.service.web.screens.parts import (
    curves,
    incident_in_brief,
    named_in,
    number_in,
    streams_now,
)
from edged.service.web.status import Health
from edged.units import parse_time
from edged.wording import change

_POINTS = 240


def screen(health: Health, now: float, query: Mapping[str, str]) -> Payload:
    record = health.status.past.find(query.get("incident", ""))
    if record is None:
        raise Refused(404, "The journal has no such incident. It may be another gateway's.")
    first = int(number_in(query, "from", 0))
    return incident_in_brief(record) | {
        "ending": record["ending"] and record["ending"].partition(": ")[2],
        "streams": streams_of(health, now, record, slice(first, first + KEPT_STREAMS), _POINTS),
        "paging": {"from": first, "size": KEPT_STREAMS, "total": len(record["streams"])},
        "down": health.status.downtime,
    }


def streams_of(
    health: Health, now: float, record: Record, which: slice, points: int
) -> list[Payload]:
    status, streams = health.status, named_in(record)[which]
    view = next((one for one in status.monitors if one.name == record["monitor"]), None)
    frames = merged(
        status.past.archive.of_incident(record["id"]), status.frames.get(record["monitor"], ())
    )
    latest = frames[-1].time if frames else parse_time(record["time"])
    span = span_of(record, view.period_s if view else 0.0, latest)
    names = [one["name"] for one in streams]
    present = {}
    if view:
        slots = [view.streams.names.index(name) for name in names if name in view.streams.names]
        present = {one["name"]: one for one in streams_now(health, now, view, slots)}
    return [
        {
            "name": one["name"],
            "change": change(_at_present(one, record, present.get(one["name"]))),
            "since": parse_time(one["since"]),
            "unit": present.get(one["name"], one).get("unit", ""),
            "over": not record["cleared"] and one["name"] not in record["named"],
            "now": present.get(one["name"]),
            "curve": curve,
        }
        for one, curve in zip(streams, curves(frames, names, *span, points), strict=True)
    ]


def _at_present(stream: Payload, record: Record, now: Payload | None) -> Payload:
    """An open incident's last message may be days old, and the page says "is"."""
    if record["cleared"] or stream["name"] not in record["named"] or not now:
        return stream
    if "limit" in stream and not now["limits"]:  # a total, whose curve is of its rate
        return stream
    return stream | {key: now[key] for key in ("value", "expected") if now[key] is not None}
