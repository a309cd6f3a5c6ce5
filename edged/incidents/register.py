"""The open incidents: which streams each names, and when there is news of it."""

import hashlib
import json
import math
from typing import Any

import numpy as np

from edged.detect.changes import DOWN, UP
from edged.detect.detector import Detector
from edged.incidents.adoption import Adoption
from edged.incidents.events import (
    HIGH,
    LOW,
    REASONS,
    IncidentEvent,
    Reason,
    Rows,
    Signature,
)
from edged.incidents.faults import Faults
from edged.incidents.incident import Incident, Onsets
from edged.incidents.life import Trigger
from edged.incidents.settings import Settings
from edged.kernels.arrays import Flags, Floats, Integers
from edged.model.protocol import Model

# A change's estimated start may be off by this share of its age, and by so many of its readings.
_DOUBT, _DOUBT_IN_READINGS = 1 / 3, 5
# In readings: a weak fault may seem to pause for this long.
_RELAPSE = 50
# A fault that has this share of the streams may well be in all of them.
_WIDESPREAD = 0.1
# A stream can wait for the next look to join so many, since each change to them all takes time.
_HUGE = 500

_NONE = np.empty(0, np.int64)


class Register:
    def __init__(self, model: Model, detector: Detector, settings: Settings) -> None:
        bundle = detector.bundle
        self._model, self._detector, self.settings = model, detector, settings
        self._evidence = detector.evidence
        self._h, self._fingerprint = bundle.h, bundle.fingerprint
        self.faults = Faults(model, detector)
        self._adoption = Adoption(bundle.size, bundle.period_s, settings.adopt_after_s)
        self.open: list[Incident] = []
        self.news: list[IncidentEvent] = []
        """For the caller to take."""
        self.step, self.time = -1, 0.0
        self._spreading: list[Incident] = []
        self._look_at = math.inf

    def follow(self, values: Floats, scored: bool) -> Integers:
        """Begin a step: let go of what is over. Return the streams that are beyond a limit."""
        crossed = _NONE
        if self.settings.limited.size:
            crossed = self.faults.thresholds.crossed(values, self.step, self.settings)
            self._adoption.put_off(crossed, self.time)
        if not self.open:
            return crossed
        if scored and (over := self.faults.follow()) is not None:
            self._end_by_themselves(over)
        if scored and self._detector.presence.live < values.size:
            self.end(self.faults.dead(self.step), "silent")
        if scored and (old := self._adoption.due(self.faults.streams, self.time)).size:
            self.accept(old, "adopted")
        return crossed

    def examine(self, g: float) -> float:
        """Name the streams behind this step's G. Return it, less the changes that are too small."""
        detector, explained, small = self._detector, self.faults.streams, _NONE
        if self.settings.tolerant.size:
            fresh = ~np.isnan(detector.evidence.latest[0])
            small = self.faults.thresholds.too_small(fresh, self.settings)
            g = detector.without(small) if small.size else g
            # Or it would pile up, and raise an incident on the first reading that strays.
            within = self.faults.thresholds.are_within(small)
            if (piled_up := small[within & (detector.w[small] > self._evidence.naming_level)]).size:
                detector.forget(piled_up)
        rest = g
        if explained.size and g > detector.calm:
            rest = detector.without(np.concatenate([explained, small]))
        if self._spreading:
            self._follow_spread(rest > detector.calm)
        if min(g, rest) > self._h:
            self._name_strongest(small)
        if self.step >= self._look_at:
            self._look(small)
        return g

    def name_crossed(self, streams: Integers) -> None:
        """Tell at once of the streams that are beyond a limit."""
        pinned = self._model.pinned[streams]
        for incident in self.open if pinned.any() else ():
            told = incident.told["index"][np.isin(incident.told["change"], (HIGH, LOW))]
            if np.isin(incident.named, np.setdiff1d(streams, told)).any():
                self._tell(incident, "worsen")
        if (new := streams[~pinned]).size:
            kinds = np.where(self.faults.thresholds.sides[new] > 0, UP, DOWN)
            rows = self.faults.take_in(new, kinds, np.ones(new.size, np.int64))
            now = rows["since"] = np.array([self.step])
            first = Onsets(new[:1], kinds[:1], now, now, np.array([True]))
            incident = self._place(first)
            self._add(incident, rows, first.sudden)
            self._recount()
            self._tell(incident, "raise" if incident.state == "new" else "worsen")

    def end(self, streams: Integers, reason: Reason) -> None:
        """Let go of those of these streams that are named."""
        self._release(self._unname(streams, reason))

    def accept(self, streams: Integers, reason: Reason) -> Integers:
        """Make these streams' change normal. Return those that stay, being beyond a limit."""
        stay = self.faults.beyond_limit(streams)
        chosen = streams[~stay]
        named = self._unname(chosen, reason)  # first, while it is known what was expected of them
        self._model.relearn(chosen, *self.faults.quieter_and_stuck(chosen))
        self._release(named)
        self.faults.start_afresh(chosen)
        return streams[stay]

    def pass_over(self, steps: int) -> None:
        """Hear that so many steps were never taken. What shows after them is another fault."""
        if steps <= _DOUBT_IN_READINGS:
            return
        # No doubt about a change's start reaches across the hole, but one from before it may join.
        self._follow_spread(False)
        for incident in self.open:
            incident.spread_at -= _DOUBT_IN_READINGS + 1
            if incident.worsened_at <= incident.told_at:  # or that news would be lost
                incident.worsened_at -= _DOUBT_IN_READINGS + 1

    def acknowledge(self, incident: Incident, signature: Signature) -> None:
        if incident.state == "open":
            incident.acknowledged = signature
        self._tell(incident, "ack")

    def tell_changes(self) -> None:
        """Tell now of the incidents that name other streams than they have told."""
        for incident in self.open:
            if not np.array_equal(np.sort(incident.named), np.sort(incident.told["index"])):
                self._tell(incident, "revise")

    def snapshot(self) -> dict[str, Any]:
        return {
            "open": [incident.snapshot() for incident in self.open],
            "faults": self.faults.snapshot(),
            "adoption": self._adoption.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.open = [Incident.restored(one, self._model.pinned.size) for one in saved["open"]]
        if saved["faults"] is not None:
            self.faults.restore(saved["faults"])
            self._adoption.restore(saved["adoption"])
        for incident in self.open if saved["faults"] is None else ():  # all that a migration knows
            rows = incident.rows[incident.is_named]
            ages = np.clip(self.step + 1 - rows["since"], 1, max(self._detector.busy, 1))
            self.faults.take_in(rows["index"], rows["nearest"], ages)
            self._adoption.start(rows["index"], incident.raised_time, self.time)
        self.settings.refresh()
        # A limit may have been taken out of the configuration since.
        self.faults.thresholds.sides[~self._mark(self.settings.limited)] = 0
        self._recount()
        if not np.array_equal(np.sort(self.faults.streams), np.flatnonzero(self._model.pinned)):
            raise ValueError("the incidents do not fit the pinned streams")

    def _unname(self, streams: Integers, reason: Reason) -> Integers:
        """Take those that are named out of their incidents, and return them."""
        streams = streams[self._model.pinned[streams]]
        if not streams.size:
            return streams
        chosen = self._mark(streams)
        for incident in list(self.open):
            ending = incident.is_named & chosen[incident.rows["index"]]
            if not ending.any():
                continue
            incident.rows[ending] = self.faults.measure(incident.rows[ending])
            incident.rows["reason"][ending] = REASONS.index(reason)
            incident.rows["left"][ending] = self.step
            if not incident.is_named.any():
                self.open.remove(incident)
                self._tell(incident, incident.ending(reason))
        return streams

    def _release(self, streams: Integers) -> None:
        if streams.size:
            self.faults.let_go(streams)
            self._recount()

    def _name_strongest(self, small: Integers) -> None:
        """The strongest alone comes first, since it may explain the evidence of its peers."""
        w = np.where(self._free(small), self._detector.w, -1)
        if w.max() < 0:
            return
        first = self._evidence.suspects(w)
        onsets, ages = self._onsets(first)
        incident = self._place(Onsets._make(part[:1] for part in onsets))
        # Only to raise an incident, or in a fault of many, is a stream named on weak evidence.
        worth = (
            incident.state == "new"
            or w.max() > self._evidence.naming_level
            or self._is_wide(incident)
        )
        if worth and (incident.rows.size < _HUGE or onsets.sudden[0]):
            self._add(
                incident, self.faults.take_in(first, onsets.kinds, ages, leads=True), onsets.sudden
            )
            self._gather([incident], small)
            self._recount()
        if incident.state == "new":
            self._tell(incident, "raise")

    def _place(self, first: Onsets) -> Incident:
        """Return the oldest incident that this change may be part of, or else a new one."""
        step, grace = self.step, _RELAPSE * self._detector.presence.interval[first.streams]
        for incident in self.open:
            near = incident.spreading or self._model.are_linked(first.streams[0], incident.named)
            if (near and not first.sudden[0]) or incident.takes(first, grace)[0]:
                break
        else:
            name = self.settings.name(int(first.streams[0]))
            identity = _identify(self._fingerprint, step, self.time, name)
            began = int(first.earliest[0])
            incident = Incident(identity, step, self.time, began, step, step, step, step)
            self.open.append(incident)
        incident.spreading, incident.spread_at = True, step
        self._spreading = [one for one in self.open if one.spreading]
        return incident

    def _add(self, incident: Incident, rows: Rows, sudden: Flags) -> None:
        incident.add(rows)
        incident.worsened_at = self.step if sudden.any() else incident.worsened_at
        self._adoption.start(rows["index"], incident.raised_time, self.time)

    def _follow_spread(self, goes_on: bool) -> None:
        for incident in self._spreading:
            incident.spreading, incident.spread_at = goes_on, self.step
        if not goes_on:
            self._spreading = []

    def _gather(self, looking: list[Incident], small: Integers) -> bool:
        """Name the streams that have clearly changed, and began with these. Say if any did."""
        streams = np.flatnonzero(
            self._free(small) & (self._detector.w > self._evidence.naming_level)
        )
        if not streams.size:
            return False
        onsets, ages = self._onsets(streams)
        grace = _RELAPSE * self._detector.presence.interval[streams]
        taken = {incident: incident.takes(onsets, grace) for incident in self.open}
        left = np.any([taken[incident] for incident in looking], axis=0)
        found = bool(left.any())
        for incident in self.open:  # an older one has the better claim
            if (its := left & taken[incident]).any():
                rows = self.faults.take_in(streams[its], onsets.kinds[its], ages[its])
                self._add(incident, rows, onsets.sudden[its])
                left &= ~its
        return found

    def _look(self, small: Integers) -> None:
        due = [incident for incident in self.open if self.step >= incident.look_at]
        if self._gather(due, small):
            self._recount()
        for incident in due:
            incident.looked_at = self.step
            grown = self.faults.grown(
                incident.told[np.isin(incident.told["index"], incident.named)]
            )
            self._adoption.put_off(grown, self.time)
            if grown.size or incident.worsened_at > incident.told_at:
                self._tell(incident, "worsen")
            elif incident.may_tell(self.step) and self._has_news(incident):
                self._tell(incident, "revise")
        self._look_at = min(incident.look_at for incident in self.open)

    def _has_news(self, incident: Incident) -> bool:
        rows = self.faults.describe(incident.rows[incident.is_named])
        now, told = (one[np.argsort(one["index"])] for one in (rows, incident.told))
        same = all(np.array_equal(now[key], told[key]) for key in ("index", "change"))
        return not same or incident.priority != self.settings.priority(incident.rows["index"])

    def _end_by_themselves(self, streams: Integers) -> None:
        """A fault that is still spreading is not over, whatever its named streams do."""
        chosen = self._mark(streams)
        for incident in self._spreading:
            chosen[incident.named] = False
        if not chosen.any():
            return
        rows = np.concatenate(
            [one.rows[one.is_named & chosen[one.rows["index"]]] for one in self.open]
        )
        back = self.faults.are_back(rows)
        self.end(rows["index"][back], "recovered")
        if (followed := self._unname(rows["index"][~back], "adopted")).size:
            self._model.adopt(followed)
            self._release(followed)

    def _tell(self, incident: Incident, trigger: Trigger) -> None:
        named = incident.is_named
        incident.rows[named] = self.faults.describe(incident.rows[named])
        incident.priority = self.settings.priority(incident.rows["index"])
        if event := incident.move(trigger, self.step):
            self.news.append(event)

    def _onsets(self, streams: Integers) -> tuple[Onsets, Integers]:
        """Return these streams' changes, and the age of each."""
        detector = self._detector
        kinds, ages = detector.onset(streams)
        since = detector.step_before(ages)
        interval = detector.presence.interval[streams]
        doubt = (_DOUBT * (self.step - since) + _DOUBT_IN_READINGS * interval).astype(np.int64)
        sudden = (ages <= _DOUBT_IN_READINGS * interval) & self.faults.are_wild(streams)
        latest = np.maximum(since + doubt, self.step * self._evidence.dates_early)
        return Onsets(streams, kinds, since - doubt, latest, sudden), ages

    def _is_wide(self, incident: Incident) -> bool:
        return incident.rows.size > _WIDESPREAD * self._model.pinned.size + 1

    def _free(self, small: Integers) -> Flags:
        presence = self._detector.presence
        free = presence.seen & ~presence.gone & ~self._model.pinned
        free[small] = False
        return free

    def _mark(self, streams: Integers) -> Flags:
        chosen = np.zeros(self._model.pinned.size, np.bool_)
        chosen[streams] = True
        return chosen

    def _recount(self) -> None:
        named = [incident.named for incident in self.open]
        counts = np.array([one.size for one in named], np.int64)
        sizes = np.array([one.rows.size for one in self.open], np.int64)
        streams = np.concatenate([_NONE, *named])
        self.faults.watch(streams, (sizes - counts).repeat(counts), counts.repeat(counts))
        self._spreading = [one for one in self.open if one.spreading]
        size, suspects = self._model.pinned.size, [one.rows["index"] for one in self.open]
        if any(map(self._is_wide, self.open)):
            suspects = [np.arange(size)]
        self._model.suspect(np.concatenate([_NONE, *suspects]))
        self._look_at = min((one.look_at for one in self.open), default=math.inf)


def _identify(fingerprint: str, step: int, time: float, strongest: str) -> str:
    """Name an incident by how it was raised, so that a replay or a restart names it alike."""
    text = json.dumps([fingerprint, step, time, strongest], separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]
