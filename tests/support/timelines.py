"""Scripted timelines for the aligners and for Watch: a clock that only moves when told."""

from collections import Counter
from datetime import UTC

import numpy as np

from edged.files import seal, unseal
from edged.incidents.settings import Rules
from edged.ingest.aligner import live_aligner
from edged.ingest.readings import Readings
from edged.ingest.slots import Slots
from edged.messages import Speaker, encode
from edged.reporter import Options
from edged.requests import Request
from edged.watch import Watch

NOW = 1_800_000_000.0
YEAR_2016 = 1_460_000_000.0
YEAR_2099 = 4_080_000_000.0


def stored(snapshot):
    """Return a snapshot as it comes back from a checkpoint."""
    return unseal("test", 1, seal("test", 1, snapshot))


class _Loop:
    """Drives `self.driven` as the daemon's loop does, and collects what it returns."""

    def __init__(self, wall):
        self.monotonic, self.offset = 500.0, wall - 500.0
        self.polled, self.dropped = [], Counter()
        self.build()
        self.poll()

    @property
    def wall(self):
        return self.monotonic + self.offset

    def drop(self, reason, name):
        self.dropped[reason] += 1

    def poll(self):
        self.polled += self.driven.poll(self.monotonic, self.wall)

    def say(self, time=None, **values):
        self.driven.add(Readings(tuple(values), list(values.values()), time), self.monotonic)
        self.wait(1e-5)

    def wait(self, seconds):
        end = self.monotonic + seconds
        while self.driven.due <= end:
            self.monotonic = max(self.monotonic, self.driven.due)
            self.poll()
        self.monotonic = end

    def wait_until(self, wall):
        self.wait(max(0.0, wall - self.wall))

    def restart(self, after=0.0):
        state, wall = stored(self.driven.snapshot()), self.wall + after
        self.monotonic, self.offset = 7.0, wall - 7.0
        self.build()
        self.driven.restore(state)
        self.poll()


class Script(_Loop):
    """Drives an aligner."""

    def __init__(self, clock, streams="ab", period=1.0, wall=NOW):
        size, names = (streams, None) if isinstance(streams, int) else (len(streams), streams)
        self.slots = Slots(size, names, ["ignored"], self.drop)
        self._clock, self._period = clock, period
        super().__init__(wall)
        self.steps = self.polled

    def build(self):
        self.driven = live_aligner(self._clock, self.slots, self._period)

    def times(self, origin=0.0):
        return [round(step.tick * self._period - origin, 6) for step in self.steps]

    def rows(self):
        return [[None if np.isnan(v) else v for v in step.values.tolist()] for step in self.steps]


class WatchScript(_Loop):
    """Drives a monitor called `plant`."""

    def __init__(self, bundle, clock, silent_after=None, zone=UTC, **rules):
        self._bundle, self._clock = bundle, clock
        self.options = Options(Speaker("gw", "plant", zone), Rules(**rules), silent_after)
        super().__init__(NOW)
        self.said = self.polled

    def build(self):
        self.driven = self.watch = Watch(
            self._bundle, self.options, clock=self._clock, drop=self.drop
        )

    def say_row(self, time, names, values):
        """Send each value that is not NaN in a message of its own."""
        for name, value in zip(names, values.tolist(), strict=True):
            if value == value:
                self.watch.add(Readings((name,), (value,), time), self.monotonic)
        self.wait(0)

    def run(self, names, table):
        """Send a row each period, live."""
        for row in table:
            self.say_row(self.wall, names, row)
            self.wait(self._bundle.period_s)
        return self

    def on(self, topic):
        return [message.payload for message in self.said if message.topic == f"plant/{topic}"]

    def command(self, word, **keys):
        """Return the messages, of which the first is the reply."""
        said = self.watch.command(Request("plant", encode({"command": word, **keys})), self.wall)
        self.said += said
        return said
