"""The monitor's summary: one alarm, which is open while any incident is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edged.incidents.events import (
    ROW,
    AlarmEvent,
    Causes,
    News,
    from_columns,
    strongest_first,
    to_columns,
)
from edged.incidents.incident import Incident


class Alarm:
    def __init__(self) -> None:
        self.open = False
        self._raised_at = 0
        self._told = np.zeros(0, ROW)

    def follow(self, incidents: Sequence[Incident]) -> AlarmEvent | None:
        """Take the open incidents after some have had news. Return the alarm's own, if any."""
        was_open, self.open = self.open, bool(incidents)
        if not incidents:
            return self._event("cleared") if was_open else None
        rows = strongest_first(np.concatenate([incident.told for incident in incidents]))
        rows = rows[np.sort(np.unique(rows["index"], return_index=True)[1])]
        rows["change"] = rows["nearest"]
        if was_open and np.array_equal(np.sort(rows["index"]), np.sort(self._told["index"])):
            return None
        self._told = rows
        if not was_open:
            self._raised_at = incidents[0].raised_at
        return self._event("updated" if was_open else "raised")

    def snapshot(self) -> dict[str, Any]:
        return {"open": self.open, "raised_at": self._raised_at, "told": to_columns(self._told)}

    def restore(self, saved: dict[str, Any], size: int) -> None:
        self.open, self._raised_at = bool(saved["open"]), int(saved["raised_at"])
        self._told = from_columns(saved["told"], size)

    def _event(self, news: News) -> AlarmEvent:
        return AlarmEvent(news, self._raised_at, Causes(self._told))
