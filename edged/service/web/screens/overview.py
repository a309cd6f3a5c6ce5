"""The first screen: how the whole gateway is."""

import math
from collections import Counter
from collections.abc import Sequence

from edged import __version__
from edged.messages import Payload
from edged.service.journal.records import Record, gateway_of
from edged.service.web.screens import fleet
from edged.service.web.screens.findings import findings, of_monitor
from edged.service.web.screens.incident import streams_of
from edged.service.web.screens.parts import count_states, incident_in_brief, open_incidents
from edged.service.web.status import Health
from edged.units import describe_duration
from edged.view import View

_MOST_LISTED, _MOST_OF_A_GATEWAY, _MOST_DRAWN, _POINTS = 20, 3, 4, 100


def screen(health: Health, now: float) -> Payload:
    status, found = health.status, findings(health, now)
    worst_first = [one.monitor for one in found]
    still_open = open_incidents(status)
    listed = _fair_share(still_open)
    incidents = [incident_in_brief(record) for record in listed]
    own = {view.name for view in status.monitors}
    for brief, record in zip(incidents[:_MOST_DRAWN], listed, strict=False):
        if record["monitor"] in own:
            (brief["cause"],) = streams_of(health, now, record, slice(1), _POINTS)
    return {
        "name": status.name,
        "version": __version__,
        "received": status.received,
        "dropped": {reason: count for reason, count in status.dropped.items() if count},
        "findings": [one._asdict() for one in found],
        "open": len(still_open),
        "incidents": incidents,
        "fleet": fleet.in_brief(health, now),
        "monitors": [
            _monitor(health, now, view)
            for view in sorted(status.monitors, key=lambda view: worst_first.index(view.name))
        ],
    }


def _fair_share(records: Sequence[Record]) -> list[Record]:
    """One gateway's many incidents must not hide the others'."""
    listed: list[Record] = []
    shown = Counter[str]()
    for record in records:
        shown[gateway := gateway_of(record["monitor"])] += 1
        if len(listed) < _MOST_LISTED and not (gateway and shown[gateway] > _MOST_OF_A_GATEWAY):
            listed.append(record)
    return listed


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
