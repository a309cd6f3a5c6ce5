"""The first screen: how the whole gateway is."""

import math
from functools import partial

from edged import __version__
from edged.incidents.events import PRIORITIES
from edged.messages import Payload
from edged.service.journal.records import Record
from edged.service.web.screens.findings import findings, of_monitor
from edged.service.web.screens.incident import streams_of
from edged.service.web.screens.parts import count_states, incident_in_brief
from edged.service.web.status import Health, Status
from edged.units import describe_duration, parse_time
from edged.view import View

_MOST_LISTED, _MOST_DRAWN, _POINTS = 20, 4, 100


def screen(health: Health, now: float) -> Payload:
    status, found = health.status, findings(health, now)
    worst_first = [one.monitor for one in found]
    still_open = [one for view in status.monitors for one in view.incidents if not one["cleared"]]
    still_open.sort(key=partial(_urgency, status))
    incidents = [incident_in_brief(status, record) for record in still_open[:_MOST_LISTED]]
    for brief, record in zip(incidents[:_MOST_DRAWN], still_open, strict=False):
        (brief["cause"],) = streams_of(health, now, record, slice(1), _POINTS)
    return {
        "name": status.name,
        "version": __version__,
        "received": status.received,
        "dropped": {reason: count for reason, count in status.dropped.items() if count},
        "findings": [one._asdict() for one in found],
        "open": len(still_open),
        "incidents": incidents,
        "monitors": [
            _monitor(health, now, view)
            for view in sorted(status.monitors, key=lambda view: worst_first.index(view.name))
        ],
    }


def _urgency(status: Status, record: Record) -> tuple[bool, int, float]:
    acknowledged = status.is_acknowledged(record["id"])
    return acknowledged, -PRIORITIES.index(record["priority"]), -parse_time(record["raised"])


def _monitor(health: Health, now: float, view: View) -> Payload:
    return {
        "name": view.name,
        "tone": of_monitor(health, now, view)[0].tone,
        "counts": count_states(health, now, view),
        "period": describe_duration(view.period_s),
        "period_s": view.period_s,
        "budget": describe_duration(view.budget_s),
        "learning": view.learning["text"] if view.learning else "",
        "time": view.time,
        "g": _short(view.g),
        "h": _short(view.h),
        "history": [(time, _short(g), int(alarm)) for time, g, alarm in view.history],
    }


def _short(value: float) -> float:
    return round(value, 2) if math.isfinite(value) else 1e308
