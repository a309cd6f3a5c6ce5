"""An engine that keeps learning: streams join and leave, steps are stored, models are adopted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detect.calibration import Bundle
from edged.engine import Engine
from edged.incidents.events import Result
from edged.incidents.settings import Rules
from edged.kernels.arrays import Floats, Integers
from edged.learn.store import Store
from edged.refit.exclusions import Exclusions
from edged.refit.job import Job, RefitFailed, Refitter
from edged.refit.roster import Roster
from edged.refit.schedule import Schedule

_MOST_NEWS = 100
_NONE = np.empty(0, np.int64)


class Refitted(NamedTuple):
    late: int
    """Steps after the one at which its model was due."""
    failure: str | None = None


class Left(NamedTuple):
    streams: list[str]
    """They had been dead for as long as the store."""


class Upkeep:
    def __init__(
        self,
        bundle: Bundle,
        columns: Sequence[str],
        rules: Rules,
        rename: Mapping[str, str],
        refitter: Refitter,
        on_change: Callable[[Integers], None],
    ) -> None:
        """`on_change` is called when the streams have changed, with any slots that are vacated."""
        self.roster = Roster(bundle.streams or (), columns, rename)
        self.engine = Engine(bundle, self.roster.names, rules)
        self.store, self.exclusions = Store(bundle.period_s), Exclusions()
        self.refits = self.failures = 0
        self.learnt_to = bundle.end_time if bundle.size else None
        """The time of the last step behind the present model."""
        self.news: list[Refitted | Left] = []
        """For the caller to take."""
        self._bundle, self._rules = bundle, rules
        self._refitter, self._on_change = refitter, on_change
        self._schedule = Schedule(bundle.period_s)
        self._job: Job | None = None

    def take(self, row: Floats) -> Floats:
        """Begin a step. Return its values by slot, given them by the aligner's columns."""
        steps = self.store.steps
        if self._job is not None and steps >= self._job.adopt_at:
            self._adopt(self._job)
        joined, renamed = self.roster.admit(row, steps)
        if renamed:
            self.engine.renamed()
        if joined:
            self._schedule.join(steps)
        if joined or renamed:
            self._on_change(_NONE)
        return self.roster.values(row, steps)

    def keep(self, result: Result, time: float) -> None:
        """End a step, which the engine has taken."""
        self.store.add(time, self.engine.heard)
        if result.incidents:
            self.exclusions.follow(result.incidents)
        if self.store.steps >= self._schedule.due and self._job is None:
            self._start(time)

    def snapshot(self) -> dict[str, Any]:
        return {
            "roster": self.roster.snapshot(),
            "store": self.store.snapshot(),
            "excluded": self.exclusions.spans,
            "schedule": self._schedule.snapshot(),
            "job": self._job and self._job.write(),
            "refits": [self.refits, self.failures],
            "learnt_to": self.learnt_to,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Make `engine` anew, for the saved streams. The caller restores it, and then resumes."""
        self.roster.restore(saved["roster"])
        self.engine = Engine(self._bundle, self.roster.names, self._rules)
        self.store, self.exclusions = Store.restored(saved["store"]), Exclusions(saved["excluded"])
        self._schedule.restore(saved["schedule"])
        self._job = saved["job"] and Job.read(saved["job"])
        (self.refits, self.failures), self.learnt_to = saved["refits"], saved["learnt_to"]

    def resume(self) -> None:
        """Follow any new renames, and start again the refit that was under way."""
        if (left := self.roster.rename_late()).size:
            self.exclusions.disown(left, self.store.steps - 1)
            self._vacate(left)
            if self._job:
                self._job = replace(self._job, vacant=np.union1d(self._job.vacant, left))
        if self._job:
            self._job = replace(self._job, given=self.engine.given)  # it may have been changed
            self._refitter.start(self._job)

    def _start(self, time: float) -> None:
        engine, roster, steps = self.engine, self.roster, self.store.steps
        oldest, still_open = steps - self.store.span, engine.register.open
        named = np.concatenate([_NONE, *(incident.named for incident in still_open)])
        if (dead := np.setdiff1d(roster.unheard_since(oldest), named)).size:
            self._tell(Left([roster.names[slot] for slot in dead.tolist()]))
            roster.vacate(dead)
            self._vacate(dead)
        self.exclusions.catch_up(still_open, oldest)
        adopt_at = self._schedule.start(steps, len(roster.names))
        if self._has_more_to_teach():
            self._job = Job(
                time=time,
                adopt_at=adopt_at,
                timezone=self._bundle.timezone,
                width=len(roster.names),
                vacant=roster.vacant,
                store=self.store.snapshot(),
                excluded=self.exclusions.spans,
                given=engine.given,
                present=engine.parameters,
            )
            self._refitter.start(self._job)

    def _has_more_to_teach(self) -> bool:
        """A bundle's streams keep their model until the store is about as long as its history."""
        bundle, store, roster = self._bundle, self.store, self.roster
        if len(roster.names) == roster.vacant.size:
            return False
        if len(roster.names) > bundle.size or self.refits or bundle.parameters is None:
            return True
        fitted_on = min(float(bundle.parameters.span_s.max()) / bundle.period_s, store.span)
        return store.steps >= 0.9 * fitted_on

    def _adopt(self, job: Job) -> None:
        late = self.store.steps - job.adopt_at
        try:
            parameters = self._refitter.finish(job)
        except RefitFailed as failure:
            self._job, self.failures = None, self.failures + 1
            self._tell(Refitted(late, str(failure)))
            return
        if parameters is not None:
            self.engine.adopt(parameters, but=job.vacant)
            self._job, self.refits, self.learnt_to = None, self.refits + 1, job.time
            self._tell(Refitted(late))

    def _vacate(self, slots: Integers) -> None:
        self.engine.vacate(slots)
        self.engine.renamed()
        self._on_change(slots)

    def _tell(self, news: Refitted | Left) -> None:
        self.news = [*self.news[1 - _MOST_NEWS :], news]
