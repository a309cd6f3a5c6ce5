"""One fault, with its streams."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from edged.detect.changes import DOWN, UP
from edged.incidents.events import (
    NAMED,
    REASONS,
    ROW,
    Causes,
    IncidentEvent,
    News,
    Priority,
    Reason,
    Rows,
    Signature,
    from_columns,
    strongest_first,
    to_columns,
)
from edged.incidents.life import MOVES, State, Trigger
from edged.kernels.arrays import Flags, Floats, Integers

# The streams are looked at every so many steps, and told of ever less often as the incident ages.
_LOOK_EVERY, _MOST_WAIT = 14, 100
# An operator has not said these, so they may have come too soon.
_BY_ITSELF = [REASONS.index(reason) for reason in ("recovered", "adopted", "silent")]


class Onsets(NamedTuple):
    """Some streams' changes, and the steps between which each began."""

    streams: Integers
    kinds: Integers
    earliest: Integers
    latest: Integers
    sudden: Flags
    """It is far off, and has been for only a few readings."""


def _no_rows() -> Rows:
    return np.zeros(0, ROW)


@dataclass(eq=False, slots=True)
class Incident:
    id: str
    raised_at: int
    raised_time: float
    began_at: int
    spread_at: int
    """From the earliest that its change may have begun, to the last step of its spreading."""
    worsened_at: int
    """When it last took a stream whose change was sudden."""
    told_at: int
    looked_at: int
    spreading: bool = True
    """G over the other streams has not been calm since it last made this incident name one."""
    state: State = "new"
    priority: Priority = "low"
    acknowledged: Signature | None = None
    rows: Rows = field(default_factory=_no_rows)
    """Every stream that it has named."""
    told: Rows = field(default_factory=_no_rows)
    """The named streams, as its last event had them."""

    @property
    def is_named(self) -> Flags:
        return np.asarray(self.rows["reason"] == NAMED)

    @property
    def named(self) -> Integers:
        return self.rows["index"][self.is_named]

    @property
    def look_at(self) -> int:
        return self.looked_at + _LOOK_EVERY

    def may_tell(self, step: int) -> bool:
        return step - self.told_at >= min((self.told_at - self.raised_at) // 4, _MOST_WAIT)

    def takes(self, onsets: Onsets, grace: Floats) -> Flags:
        """Say which changes are part of this fault.

        They began with it, or within so many steps of being let go by it, which was then too soon.
        A weak fault takes long to show in all its streams, but a sudden change shows at once.
        """
        streams, kinds, earliest, latest, sudden = onsets
        order = np.argsort(self.rows["index"])
        places = np.searchsorted(self.rows["index"], streams, sorter=order)
        before = self.rows[order[np.minimum(places, order.size - 1)]]
        alike = np.where(kinds == UP, DOWN, np.where(kinds == DOWN, UP, -1)) != before["nearest"]
        let_go = (before["index"] == streams) & np.isin(before["reason"], _BY_ITSELF)
        relapsed = let_go & alike & (earliest <= before["left"] + grace)
        until = np.where(sudden, self.worsened_at, self.spread_at)
        return np.asarray(relapsed | ((earliest <= until) & (latest >= self.began_at)))

    def add(self, rows: Rows) -> None:
        others = self.rows.compress(~np.isin(self.rows["index"], rows["index"]))
        self.rows = np.concatenate([others, rows])

    def ending(self, latest: Reason) -> Reason:
        """Return why it is over. It has recovered only if each of its streams has."""
        worse = [REASONS[one] for one in np.unique(self.rows["reason"]).tolist() if one]
        return worse[0] if latest == "recovered" and worse else latest

    def move(self, trigger: Trigger, step: int) -> IncidentEvent | None:
        move = MOVES.get((self.state, trigger))
        if move is None:
            return None
        self.state = move.to
        self.acknowledged = None if move.to == "open" else self.acknowledged
        if move.to == "cleared":
            reason = next(one for one in REASONS if one == trigger)
            return self._event(strongest_first(self.rows), "cleared", reason)
        self.told, self.told_at = strongest_first(self.rows[self.is_named]), step
        return replace(self._event(self.told, move.news), worse=trigger == "worsen")

    def snapshot(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "state": self.state,
            "priority": self.priority,
            "acknowledged": self.acknowledged and list(self.acknowledged),
            "spreading": self.spreading,
            "raised_time": self.raised_time,
            "steps": {
                "raised": self.raised_at,
                "began": self.began_at,
                "spread": self.spread_at,
                "worsened": self.worsened_at,
                "told": self.told_at,
                "looked": self.looked_at,
            },
            "streams": to_columns(self.rows),
            "told": to_columns(self.told),
        }

    @classmethod
    def restored(cls, saved: dict[str, Any], size: int) -> Self:
        steps = saved["steps"]
        if saved["state"] not in ("open", "acknowledged"):
            raise ValueError("impossible incident")
        return cls(
            id=str(saved["id"]),
            raised_at=int(steps["raised"]),
            raised_time=float(saved["raised_time"]),
            began_at=int(steps["began"]),
            spread_at=int(steps["spread"]),
            worsened_at=int(steps["worsened"]),
            told_at=int(steps["told"]),
            looked_at=int(steps["looked"]),
            spreading=bool(saved["spreading"]),
            state=saved["state"],
            priority=saved["priority"],
            acknowledged=saved["acknowledged"] and Signature(*saved["acknowledged"]),
            rows=from_columns(saved["streams"], size),
            told=from_columns(saved["told"], size),
        )

    def _event(self, rows: Rows, news: News, reason: Reason | None = None) -> IncidentEvent:
        return IncidentEvent(
            self.id, news, self.raised_at, self.priority, Causes(rows), reason, self.acknowledged
        )
