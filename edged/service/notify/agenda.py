"""What one target has yet to be told, and when. Time is an argument.

It holds each matter's latest state and no queue of notices, so whatever has piled up, in a flood
or an outage, comes out as one report.
"""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from edged.incidents.events import PRIORITIES, Priority
from edged.messages import Payload
from edged.service.notify.matters import Conditions, Ending, Key, Matter, Point, Report, Word
from edged.service.notify.pace import Pace

_RELAPSE_WITHIN_S, _CALM_S = 6 * 3600.0, 3600.0
_MOST_ENDED = 2000
_rank = PRIORITIES.index
# From an item's keys in the journal to its attributes.
_SCHEMA = {
    "matter": "matter",
    "priority": "priority",
    "began": "began_at",
    "news": "news_at",
    "owed": "owed",
    "acknowledged": "acknowledged",
    "restless": "restless",
    "told": "told_at",
    "ending": "ending",
    "end_due": "end_due_at",
}


@dataclass(slots=True)
class _Item:
    matter: Matter
    """Its priority is the highest since it was last told."""
    priority: Priority
    began_at: float
    news_at: float
    owed: Word | None = "new"
    revision: int = 0
    acknowledged: bool = False
    restless: bool = False
    """It has come back before, so its end is believed only after a calm."""
    told_at: float | None = None
    ending: Ending | None = None
    end_due_at: float = 0.0

    def has_ended(self, now: float) -> bool:
        return self.ending is not None and now >= self.end_due_at


class Agenda:
    def __init__(self) -> None:
        self.priority: Priority = "normal"
        self.remind_every = math.inf
        self.changed = False
        """Since the last snapshot."""
        self._items: dict[Key, _Item] = {}
        self._ended_at: dict[Key, float] = {}  # of conditions whose end has been told
        self._left_out = 0
        self._pace = Pace()
        self._latest = self._lost_s = 0.0

    def hear(self, source: str, incident: Payload, wall: float, *, past: bool = False) -> None:
        """Take a message on `incident`. One from the `past` is no news if it is acknowledged."""
        now, priority = self._now(wall), incident["priority"]
        matter = Matter("incident", source, incident["id"], priority, incident["text"])
        item = self._items.get(matter.key)
        self.changed = True
        if incident["state"] == "cleared":
            if item:
                self._end(item, Ending(matter.text, incident["reason"] == "recovered"), now)
            return
        acknowledged = "acknowledged" in incident
        if item is None:
            owed: Word | None = None if past and acknowledged else "new"
            item = self._items[matter.key] = _Item(matter, priority, now, now, owed)
        self._update(item, matter, now, worse=not past and "worse" in incident)
        item.acknowledged, item.ending = acknowledged, None

    def observe(self, conditions: Conditions, wall: float) -> None:
        now = self._now(wall)
        for key, matter in conditions.present.items():
            if (item := self._items.get(key)) is None:
                again = now - self._ended_at.pop(key, -math.inf) < _RELAPSE_WITHIN_S
                owed: Word = "again" if again else "new"
                self._items[key] = _Item(matter, matter.priority, now, now, owed, restless=again)
                self.changed = True
            elif item.ending:
                item.ending, item.restless, self.changed = None, True, True
            elif item.matter != matter:
                self._update(item, matter, now, worse=False)
        for key, item in self._items.items():
            gone = item.matter.kind != "incident" and key not in conditions.present
            if gone and not item.ending and (ending := conditions.ending(item.matter)):
                self._end(item, ending, now)

    def due(self, wall: float) -> Report | None:
        """Return what to send now. Answer it with `delivered` or `failed`."""
        now = self._now(wall)
        self._tidy(now)
        news = [one for one in self._items.values() if self._is_news(one, now)]
        urgent = [one for one in news if one.owed and one.matter.priority == "high"]
        times, urgent_times = ([one.news_at for one in some] for some in (news, urgent))
        if self._pace.is_backing_off(now, urgent=bool(urgent)):
            return None
        reminding = bool(self._unanswered(now - self.remind_every))
        if not (reminding or self._pace.allows(now, times, urgent_times)):
            return None
        # Reminders that are nearly due come along, so that they do not come one by one.
        reminders = self._unanswered(now - self.remind_every / 2) if reminding else []
        chosen = {one.matter.key: one for one in (*news, *reminders)}
        return Report([self._point(one, now) for one in chosen.values()], self._left_out)

    def delivered(self, report: Report, wall: float) -> None:
        now, self.changed = self._now(wall), True
        self._pace.delivered(now, counts=any(one.word != "reminder" for one in report.points))
        self._left_out -= report.left_out
        for point in report.points:
            if (item := self._items.get(key := point.matter.key)) is None:
                continue
            item.told_at = now
            if point.ending:
                del self._items[key]
                if point.matter.kind != "incident" and point.ending.recovered:
                    self._ended_at[key] = now
            elif point.revision == item.revision:  # or there was more while it was on its way
                item.owed, item.matter = None, item.matter._replace(priority=item.priority)
            else:
                item.owed = "worse"

    def failed(self, wall: float) -> None:
        self._pace.failed(self._now(wall))

    def waiting(self, wall: float) -> int:
        """Count the matters that it is time to tell of, were the service willing."""
        now = self._now(wall)
        news = {key for key, one in self._items.items() if self._is_news(one, now)}
        return len(news | {one.matter.key for one in self._unanswered(now - self.remind_every)})

    def snapshot(self) -> dict[str, Any]:
        self.changed = False
        return {
            "items": [
                {key: getattr(one, name) for key, name in _SCHEMA.items()}
                for one in self._items.values()
            ],
            "ended": [[*key, at] for key, at in self._ended_at.items()],
            "left_out": self._left_out,
            "sent": list(self._pace.sent),
            "clock": [self._latest, self._lost_s],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raise a ValueError, TypeError or LookupError if it is damaged."""
        fields = [{name: one[key] for key, name in _SCHEMA.items()} for one in saved["items"]]
        items = TypeAdapter(list[_Item]).validate_python(fields)
        self._items = {one.matter.key: one for one in items}
        self._ended_at = {tuple(key): float(at) for *key, at in saved["ended"]}
        self._left_out, self._pace.sent = int(saved["left_out"]), [*map(float, saved["sent"])]
        self._latest, self._lost_s = map(float, saved["clock"])

    def _now(self, wall: float) -> float:
        """A clock that is set back must not hold a notice until it has caught up."""
        self._lost_s += max(0.0, self._latest - wall - self._lost_s)
        self._latest = wall + self._lost_s
        return self._latest

    def _update(self, item: _Item, matter: Matter, now: float, *, worse: bool) -> None:
        if worse or _rank(matter.priority) > _rank(item.priority):
            item.news_at = item.news_at if self._is_news(item, now) else now
            item.owed = item.owed or ("new" if item.told_at is None else "worse")
            item.revision, self.changed = item.revision + 1, True
        peak = item.matter.priority if self._is_news(item, now) else matter.priority
        item.matter = matter._replace(priority=max(peak, matter.priority, key=_rank))
        item.priority = matter.priority

    def _end(self, item: _Item, ending: Ending, now: float) -> None:
        item.end_due_at = now + _CALM_S * (item.restless and ending.recovered)
        item.news_at = item.news_at if self._is_news(item, now) else item.end_due_at
        item.ending, self.changed = ending, True

    def _wants(self, priority: Priority) -> bool:
        return _rank(priority) >= _rank(self.priority)

    def _is_news(self, item: _Item, now: float) -> bool:
        if item.owed and self._wants(item.matter.priority):
            return True
        return item.told_at is not None and item.has_ended(now)

    def _unanswered(self, since: float) -> list[_Item]:
        return [
            one
            for one in self._items.values()
            if one.told_at is not None and one.told_at <= since
            if not (one.ending or one.acknowledged) and self._wants(one.priority)
        ]

    def _point(self, item: _Item, now: float) -> Point:
        ending = item.ending if item.has_ended(now) else None
        word: Word = item.owed or "reminder"
        if ending:
            word = "passed" if item.told_at is None else "ended"
        age_s = now - item.began_at
        return Point(word, item.matter, ending, item.acknowledged, age_s, item.revision)

    def _tidy(self, now: float) -> None:
        """Forget the ends that nobody is owed, and the least that there is no room for."""
        ended = [one for one in self._items.values() if one.has_ended(now)]
        owed = [one for one in ended if self._is_news(one, now)]
        owed.sort(key=lambda one: (_rank(one.matter.priority), one.began_at))
        for one in (*(one for one in ended if not self._is_news(one, now)), *owed[:-_MOST_ENDED]):
            del self._items[one.matter.key]
        self._left_out += len(owed[:-_MOST_ENDED])
        recent = now - _RELAPSE_WITHIN_S
        self._ended_at = {key: at for key, at in self._ended_at.items() if at > recent}
