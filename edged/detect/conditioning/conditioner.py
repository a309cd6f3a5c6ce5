"""One step through the conditioning: from values to what each lane's local statistic is fed."""

import math

import numpy as np

from edged.detect.arrays import Flags, Floats, Singles
from edged.detect.conditioning.cycles import DAY_S, WEEK_S, SiteClock
from edged.detect.conditioning.forecast import FEATURES, Memory
from edged.detect.conditioning.intake import Intake
from edged.detect.conditioning.lanes import FORECASTS, LANES
from edged.detect.conditioning.model import Conditioning
from edged.detect.conditioning.relearning import Relearning
from edged.detect.conditioning.tables import look_up
from edged.detect.conditioning.tracking import Tracker
from edged.detect.scores import Learner


class Conditioner(Learner):
    saved = ("frozen", "suspect", "intake", "relearning", "_memory", "_tracker", "_time", "_steps")

    def __init__(self, model: Conditioning, period_s: float, seed: int) -> None:
        size = model.habits.total.size
        super().__init__(size)
        self._model, self._period_s, self._seed = model, period_s, seed
        self.intake = Intake(model.habits)
        self._memory = Memory(model.habits.patience)
        self._tracker = Tracker(model.drift)
        self.relearning = Relearning(model.lanes, self._tracker)
        self.suspect = np.zeros(FORECASTS * size, np.bool_)
        """The lanes that show the fault of an open alarm."""
        self.fed = np.zeros((1, LANES, size), np.float32)

        cyclic = len(model.day.values) or len(model.week.values)
        self._clock = SiteClock(model.timezone, period_s) if cyclic else None
        self._dithered = bool(model.lanes.dither.any())
        self._tables = model.tables.astype(np.float32)
        self._time, self._steps = float(model.end_time), 0
        self._elapsed, self._seconds = np.ones(1), np.zeros(1)
        self._fresh, self._expected = np.zeros((1, size)), np.zeros((1, size))
        self._features = np.zeros((1, FEATURES, size))
        self._residuals = np.zeros((1, FORECASTS * size))
        self.levels: Floats = self._residuals[0, :size]
        """The LEVEL residuals of this step."""
        self._places = np.zeros((1, FORECASTS * size), np.float32)
        self._flat = self._features.reshape(-1), self._residuals[0]
        self._bits = self._places.view(np.int32)

    def condition(
        self, values: Floats, time: float | None, scores: Singles, flat_scores: Singles
    ) -> tuple[int, int]:
        """Fill `fed` and `scores[0, lane, stream]`. Count the values, and the fresh ones."""
        model, relearning = self._model, self.relearning
        self._advance(self._time + self._period_s if time is None else float(time))
        present = self.intake.take(values[None], self._elapsed, self._fresh)
        self._memory.remember(self._fresh, self._expected, self._elapsed, self._features)
        model.terms.sum(*self._flat)
        self._tracker.locate(self._residuals, self.suspect, self._places)
        look_up(self._tables, self._bits, flat_scores)
        fresh = model.lanes.feed(scores, relearning.shift, relearning.gain, self.fed)
        if relearning.active and fresh:
            relearning.learn(self._residuals[0], self.fed[0], self.intake.repeats, self.frozen)
        if self._dithered and fresh:
            self._steps += 1
            model.lanes.break_ties(self.fed, np.random.default_rng([self._seed, self._steps]))
        return present, fresh

    def distances(self) -> Floats:
        """Return how far each LEVEL residual of this step is from its home."""
        return np.asarray(np.abs(self.levels - self._tracker.home[: self.levels.size]))

    def relearn(self) -> None:
        self.relearning.start(self.intake.repeats)

    def lose_track(self, streams: Flags) -> None:
        self.intake.repeats[streams] = 0

    def _advance(self, time: float) -> None:
        if not math.isfinite(time):
            raise ValueError(f"the time is {time}; give Unix seconds, or None")
        if self._clock is not None:
            self._seconds[0] = self._clock.seconds_since_monday(time)
            self._expected.fill(0)
            self._model.day.add(self._seconds, DAY_S, self._expected)
            self._model.week.add(self._seconds, WEEK_S, self._expected)
        self._elapsed[0] = max(abs(round((time - self._time) / self._period_s)), 1)
        self._time = time
