"""The list of all streams, a page at a time, and one stream by itself."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from edged.curves import SPAN_S, Frame
from edged.messages import Payload
from edged.service.web.screens.parts import curves, number_in, states_of, streams_now
from edged.service.web.status import Health
from edged.view import STREAM_STATES, View

_A_PAGE, _POINTS_IN_A_LIST, _POINTS = 50, 48, 300
_HOUR_S, _DAY_S, _QUICK_PERIOD_S = 3600, 86400, 10


def matches(words: Sequence[str], text: str) -> bool:
    folded = text.casefold()
    return all(word in folded for word in words)


def words_in(query: Mapping[str, str]) -> list[str]:
    return query.get("q", "").casefold().replace("*", " ").split()[:10]


def list_screen(health: Health, now: float, query: Mapping[str, str]) -> Payload:
    views, words = health.status.monitors, words_in(query)
    found = [
        (state, place, name, slot)
        for place, view in enumerate(views)
        if query.get("monitor", view.name) == view.name
        for slot, (name, state) in enumerate(
            zip(view.streams.names, states_of(health, now, view).tolist(), strict=True)
        )
        if name and (not words or matches(words, name))
    ]
    counts = Counter(state for state, *_ in found)
    if wanted := query.get("state"):
        found = [one for one in found if STREAM_STATES[one[0]] == wanted]
    first = min(int(number_in(query, "from", 0)), max(len(found) - 1, 0) // _A_PAGE * _A_PAGE)
    shown = sorted(found)[first : first + _A_PAGE]
    rows: dict[tuple[int, int], Payload] = {}
    for place, view in enumerate(views):
        slots = [slot for _, at, _, slot in shown if at == place]
        described = _described(health, now, view, slots, _usual_span(view), _POINTS_IN_A_LIST)
        rows |= {(place, slot): row for slot, row in zip(slots, described, strict=True)}
    return {
        "counts": {STREAM_STATES[state]: counts[state] for state in sorted(counts)},
        "streams": [rows[place, slot] for _, place, _, slot in shown],
        "paging": {"from": first, "size": _A_PAGE, "total": len(found)},
    }


def one_screen(health: Health, now: float, query: Mapping[str, str]) -> Payload:
    name = query.get("stream", "")
    view = next((one for one in health.status.monitors if one.name == query.get("monitor")), None)
    if view is None or not name or name not in view.streams.names:
        return {"name": name}  # it may still have past incidents
    span_s = min(number_in(query, "span", _usual_span(view)), SPAN_S)
    (row,) = _described(health, now, view, [view.streams.names.index(name)], span_s, _POINTS)
    return row | {"span": span_s, "down": health.status.downtime}


def _described(
    health: Health, now: float, view: View, slots: Sequence[int], span_s: float, points: int
) -> list[Payload]:
    rows = streams_now(health, now, view, slots)
    frames: Sequence[Frame] = health.status.frames.get(view.name, ())
    start = frames[-1].time - span_s if frames else 0.0
    drawn = curves(frames, [row["name"] for row in rows], start, math.inf, points)
    return [row | {"curve": curve} for row, curve in zip(rows, drawn, strict=True)]


def _usual_span(view: View) -> float:
    if view.period_s < _QUICK_PERIOD_S:
        return _HOUR_S
    return _DAY_S if view.period_s < _HOUR_S else 7 * _DAY_S
