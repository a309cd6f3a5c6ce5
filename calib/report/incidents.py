"""The list of incidents, each with its streams' value against expected."""

from dataclasses import replace

import numpy as np

from calib.close_ups import MOST_STREAMS, since_of
from calib.replay import Incident
from calib.replay_summary import describe_course
from calib.report.account import Account
from calib.report.axis import Axis
from calib.report.charts import expectation_chart
from calib.report.markup import Html, folded, joined, legend, rest_of, stream_name, tag
from edged.curves import Curve
from edged.messages import Payload
from edged.wording import change

_MOST_LISTED, _MOST_CURVES, _MOST_NAMED = 1000, 400, 5000
_OPEN_LINES, _OPEN_INCIDENTS, _OPEN_STREAMS = 10, 2, 3
_KEYS = (
    ("line", "value"),
    ("expected", "expected"),
    ("band", "how far off is usual"),
    ("alarm", "incident open"),
)


def incident_list(account: Account, axis: Axis, see_all: str) -> Html:
    incidents = account.trace.incidents
    drawn_first = sorted(incidents, key=lambda one: one.close_up is None)
    listed = sorted(drawn_first[:_MOST_LISTED], key=lambda one: one.raised)
    drawn = sum(one.close_up is not None for one in listed)
    curves = _share(
        _MOST_CURVES, [min(len(one.streams), MOST_STREAMS) for one in drawn_first[:drawn]]
    )
    named = _share(_MOST_NAMED, [len(one.streams) for one in listed])
    false = {one.raised for one in account.score.false_alarms} if account.score else set()
    lines = [
        tag(
            "details.alarm-line",
            _line(account, axis, one, is_false=one.raised in false),
            tag("div", _streams(account, axis, one, curves, named, see_all)),
            **({"open": ""} if place < _OPEN_INCIDENTS else {}),
        )
        for place, one in enumerate(listed)
    ]
    undrawn = (
        f"To keep this file small, {drawn:,} have curves: the first that each stream caused. "
        "A report on a shorter time draws the others."
    )
    return joined(
        [
            legend(_KEYS),
            tag("p.about", undrawn) if drawn < len(listed) else "",
            folded(lines, _OPEN_LINES, joined),
            rest_of(len(lines), len(incidents), see_all),
        ]
    )


def _share(room: int, wants: list[int]) -> int:
    """Return the most that each may have, so that all together fit in the room."""
    for place, want in enumerate(sorted(wants)):
        if want * (len(wants) - place) > room:
            return room // (len(wants) - place)
        room -= want
    return max(wants, default=0)


def _line(account: Account, axis: Axis, incident: Incident, *, is_false: bool) -> Html:
    count = len(incident.streams)
    return tag(
        "summary",
        tag("b", axis.describe(axis.times[incident.raised])),
        tag("span.lasted", describe_course(incident, account.trace)),
        tag(
            "span.named",
            tag(
                "span", stream_name(incident.cause), " ", _change(incident.streams[incident.cause])
            ),
            tag("span.badge", f"{count:,} streams") if count > 1 else "",
            tag("span.badge.warn", "no known event") if is_false else "",
        ),
    )


def _streams(
    account: Account, axis: Axis, incident: Incident, most_curves: int, most: int, see_all: str
) -> Html:
    curves = incident.close_up.curves() if incident.close_up else {}
    figures = []
    for place, (name, stream) in enumerate(list(incident.streams.items())[:most]):
        since = ""
        if "since" in stream:
            since = joined([", since ", tag("time", axis.describe(since_of(stream)))])
        caption = tag("figcaption", stream_name(name), " ", _change(stream, since))
        chart = ""
        if name in curves and curves[name].times.size and place < most_curves:
            chart = _chart(account, axis, incident, stream, curves[name])
        figures.append(tag("figure", caption, chart))
    rest = rest_of(len(figures), len(incident.streams), see_all)
    return joined([folded(figures, _OPEN_STREAMS, joined), rest])


def _change(stream: Payload, since: str = "") -> Html:
    return tag("em", change(stream), since)


def _chart(account: Account, axis: Axis, incident: Incident, stream: Payload, curve: Curve) -> Html:
    rows = np.searchsorted(axis.times, curve.times)
    near = replace(axis, rows=slice(rows[0], rows[-1] + 1), most_buckets=120)
    is_open = np.zeros(len(axis.times), bool)
    is_open[incident.rows] = True
    unit = stream.get("unit", "")
    if stream["name"] in account.trace.totals:
        unit = f"{unit.removesuffix('/h') or 'rise'} per hour"
    limit = None if stream["name"] in account.trace.totals else stream.get("limit")
    return expectation_chart(
        near, stream["name"], curve, rows - rows[0], [("alarm", is_open)], unit, limit
    )
