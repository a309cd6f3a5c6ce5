"""From a report to a notice, for a person with a phone."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from edged.incidents.events import PRIORITIES, Priority
from edged.service.http_settings import Http
from edged.service.notify.matters import Kind, Point, Report, Word
from edged.service.notify.notice import Line, Notice, Tone
from edged.text import list_names
from edged.units import describe_duration

Link = Callable[[str | None], str]
"""From an incident's id, or None, to an address on the page. Empty if there is no page."""

_MOST_LINES, _MOST_LINKS, _MOST_NAMES = 60, 3, 12
_LATE_S = 120.0
_ORDER: dict[Word, int] = {"reminder": 1, "ended": 2}
_HEADINGS: dict[Kind, dict[Word, str]] = {
    "incident": {
        "new": "Incident",
        "worse": "Incident is worse",
        "reminder": "Still open",
        "passed": "Came and went",
        "ended": "Back to normal",
    },
    "silent": {
        "new": "Silent",
        "again": "Silent again",
        "reminder": "Still silent",
        "passed": "Was silent",
        "ended": "Sending again",
    },
    "blind": {
        "new": "Not watching",
        "again": "Not watching again",
        "reminder": "Still not watching",
        "passed": "Was not watching",
        "ended": "Watching again",
    },
}
_COUNTED = {
    "incident": ("incident", "incidents"),
    "silent": ("silent sensor", "silent sensors"),
    "blind": ("blind spot", "blind spots"),
    "reminder": ("still open", "still open"),
    "ended": ("ended", "ended"),
}


def links_of(http: Http | None) -> Link:
    """With port 0 nobody knows yet where the page will be."""
    return http.link if http and (http.url or http.port) else lambda _: ""


def notice(report: Report, gateway: str, link: Link) -> Notice:
    points = sorted(report.points, key=_place)
    groups: dict[object, list[Point]] = {}
    for one in points:
        matter = one.matter
        alike = matter.kind == "silent" and not matter.text
        key = (matter.source, matter.priority, one.word, one.ending) if alike else matter.key
        groups.setdefault(key, []).append(one)
    is_digest, linked = len(groups) > 1, len(groups) <= _MOST_LINKS
    lines = [
        _line(some, link if linked else None, is_digest) for some in _in_turns(groups.values())
    ]
    if rest := sum(one.matters for one in lines[_MOST_LINES:]) + report.left_out:
        lines = [*lines[:_MOST_LINES], Line(f"And {rest:,} more.", matters=rest)]
    pressing = [one.matter.priority for one in points if one.word != "ended"]
    priority: Priority = max(pressing, key=PRIORITIES.index, default="low")
    sources = {one.matter.source for one in points}
    title = f"{sources.pop() if len(sources) == 1 else gateway}: "
    title += _summary(points) if is_digest else _heading(points[0]).lower()
    title += " (high priority)" * (priority == "high")
    page = "" if all(one.link for one in lines) else link(None)
    return Notice(title, lines, page, _tone(points, priority), priority)


def trial(gateway: str, link: Link) -> Notice:
    text = f"This is a trial from edged check on {gateway}. Incidents will be told of here."
    return Notice(f"{gateway}: trial notice", [Line(text)], link(None), "info", "normal")


def _place(point: Point) -> tuple[int, int, bool, bool]:
    matter = point.matter
    rank = -PRIORITIES.index(matter.priority)
    return _ORDER.get(point.word, 0), rank, point.word == "passed", matter.kind != "blind"


def _in_turns(groups: Iterable[list[Point]]) -> list[list[Point]]:
    """There may be room for only the first, and one gateway's many must not hide another's."""
    turns: Counter[tuple[int, str]] = Counter()

    def place(points: list[Point]) -> tuple[int, int]:
        order, gateway = _place(points[0])[0], points[0].matter.source.partition(" ")[0]
        turns[order, gateway] += 1
        return order, turns[order, gateway]

    return sorted(groups, key=place)


def _heading(point: Point) -> str:
    if point.word == "ended" and point.ending and not point.ending.recovered:
        return "Closed"
    headings = _HEADINGS[point.matter.kind]
    return headings.get(point.word, headings["new"])


def _line(points: Sequence[Point], link: Link | None, is_digest: bool) -> Line:
    first = points[0]
    matter, ending, text = first.matter, first.ending, first.matter.text
    names = list_names([one.matter.name for one in points], _MOST_NAMES)
    text = text or f"{matter.source}: no readings from {names}"
    if ending and matter.kind == "incident":
        after = ending.text.removeprefix(f"{matter.source}: ")
        text = ending.text if first.word == "ended" else f"{text}. Then: {after}"
    elif ending and matter.text:
        text = f"{matter.source}: {ending.text}"
        text = text if first.word == "ended" else f"{matter.text.rstrip('.')}. Now {ending.text}"
    elif ending:
        text = f"{matter.source}: {names} {'is' if len(points) == 1 else 'are'} {ending.text}"
    remarks = []
    if first.word != "ended" and (age_s := min(one.age_s for one in points)) >= _LATE_S:
        remarks.append(f"noticed {describe_duration(age_s)} ago")
    if matter.kind == "incident" and not ending and first.acknowledged:
        remarks.append("acknowledged")
    elif matter.kind == "incident" and first.word == "reminder":
        remarks.append("not acknowledged")
    if first.word == "again":
        remarks.append("it comes and goes, so the next word is when it has been back for an hour")
    if remarks:
        text += f" ({'; '.join(remarks)})"
    if is_digest:
        high = matter.priority == "high" and first.word != "ended"
        text = f"{_heading(first)}{', high priority' * high} · {text}"
    return Line(text, link(matter.name) if link and matter.kind == "incident" else "", len(points))


def _summary(points: Sequence[Point]) -> str:
    counts = Counter(one.word if one.word in _ORDER else one.matter.kind for one in points)
    return ", ".join(f"{count:,} {_COUNTED[what][count > 1]}" for what, count in counts.items())


def _tone(points: Sequence[Point], priority: Priority) -> Tone:
    if all(one.word == "ended" for one in points):
        return "success" if all(one.ending and one.ending.recovered for one in points) else "info"
    return "failure" if priority == "high" else "warning"
