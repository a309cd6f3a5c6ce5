"""A few rooms at steady temperatures, and a learning monitor to watch them."""

from dataclasses import replace

import numpy as np

from edged.bundle import starting_bundle
from edged.refit.job import Inline
from edged.watch import Watch
from tests.support.timelines import WatchScript

PERIOD_S, BUDGET_S = 900.0, 365 * 86400.0
ROOMS = ("room0", "room1", "room2")


def rooms(steps, count=3, seed=1):
    noise = np.random.default_rng(seed).normal(size=(steps, count))
    return (18 + np.arange(count) + 0.1 * noise).round(3)


class Noting(Inline):
    """Keeps each job that it is given."""

    def __init__(self):
        self.jobs = []

    def start(self, job):
        self.jobs.append(job)


class LearningScript(WatchScript):
    def __init__(self, period_s=PERIOD_S, refitter=None, **rules):
        self.refitter, self.rename = refitter or Noting(), {}
        bundle = starting_bundle(BUDGET_S, period_s, "UTC")
        super().__init__(bundle, "arrival", learns=True, **rules)

    def build(self):
        options = replace(self.options, rename=self.rename)
        self.driven = self.watch = Watch(
            self._bundle, options, clock=self._clock, drop=self.drop, refitter=self.refitter
        )

    def restart(self):
        state = self.watch.snapshot()
        self.build()
        self.watch.restore(state)
        self.poll()

    @property
    def names(self):
        return self.watch.snapshot()["reporter"]["learning"]["roster"]["names"]
