"""Past incidents: by time, by stream, and against the budget."""

import math
from collections import Counter
from collections.abc import Mapping

from edged.messages import Payload
from edged.service.journal.records import Record, is_at_limits, was_told
from edged.service.web.screens.parts import concerns, incident_in_brief, number_in
from edged.service.web.screens.streams import matches, words_in
from edged.service.web.status import Health, Status
from edged.units import describe_duration, parse_time
from edged.view import View

_A_PAGE, _MOST_OFFENDERS = 30, 10
_DAY_S, _USUAL_DAYS = 86400, 30


def screen(health: Health, now: float, query: Mapping[str, str]) -> Payload:
    """It goes through the journal once, and holds only what it shows."""
    status, first = health.status, int(number_in(query, "from", 0))
    days = number_in(query, "days", _USUAL_DAYS)
    start = number_in(query, "start", status.wall - days * _DAY_S if days else -math.inf)
    end = number_in(query, "end", math.inf)
    raised: list[float] = []
    listed: list[Payload] = []
    caused, false = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    counted = Counter[tuple[str, str]]()  # by monitor and kind
    for record in status.past.newest_first():
        began = parse_time(record["raised"])
        if began > end or (record["cleared"] and parse_time(record["cleared"]) < start):
            continue
        kind = _kind(record)
        counted[record["monitor"], kind] += began >= start
        if not _is_wanted(record, query):
            continue
        if first <= len(raised) < first + _A_PAGE:
            listed.append(incident_in_brief(record, query.get("stream", "")))
        raised.append(began)
        cause = record["monitor"], record["streams"][0]["name"]
        caused[cause] += 1
        false[cause] += kind == "false"
    return {
        "start": max(start, min([status.began, *raised])),
        "end": min(end, max([status.wall, *raised])),
        "raised": [round(time) for time in raised],
        "incidents": listed,
        "paging": {"from": first, "size": _A_PAGE, "total": len(raised)},
        "offenders": [
            {"monitor": cause[0], "name": cause[1], "count": count, "false": false[cause]}
            for cause, count in caused.most_common(_MOST_OFFENDERS)
        ],
        "budgets": [
            _budget(view, counted, _watched_s(status, view, start, end)) for view in status.monitors
        ],
        "down": [one for one in status.downtime if one.end > start and one.start < end],
        "caveat": status.past.caveat,
    }


def _kind(record: Record) -> str:
    if is_at_limits(record):
        return "limit"
    return "false" if was_told(record, "false") else "other"


def _is_wanted(record: Record, query: Mapping[str, str]) -> bool:
    names = [one["name"] for one in record["streams"]]
    if query.get("monitor", record["monitor"]) != record["monitor"]:
        return False
    if "gateway" in query and not concerns(record, query["gateway"]):
        return False
    if "open" in query and record["cleared"]:
        return False
    if "stream" in query:
        return query["stream"] in names
    words = words_in(query)
    return any(matches(words, name) for name in (*names, record["id"]))


def _watched_s(status: Status, view: View, start: float, end: float) -> float:
    """Its steps are taken to fill the time back from the last, but for when edged was down."""

    def up_s(since: float, until: float) -> float:
        away = (min(one.end, until) - max(one.start, since) for one in status.downtime)
        return max(until - since - sum(seconds for seconds in away if seconds > 0), 0.0)

    last = status.wall if view.time is None else view.time + view.period_s
    before_end_s = status.watched_s.get(view.name, 0.0) - up_s(end, last)
    return max(min(up_s(start, min(end, last)), before_end_s), 0.0)


def _budget(view: View, counted: Counter[tuple[str, str]], watched_s: float) -> Payload:
    return {
        "monitor": view.name,
        "count": counted[view.name, "false"] + counted[view.name, "other"],
        "false": counted[view.name, "false"],
        "at_limits": counted[view.name, "limit"],
        "allowed": watched_s / view.budget_s,
        "watched": describe_duration(watched_s),
        "every": describe_duration(view.budget_s),
    }
