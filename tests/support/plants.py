"""A simulated plant with every nuisance that the model must handle, and faults to put in it."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.signal import lfilter

from calib.calibrate import calibrate
from calib.fitting.fit import fit
from edged import Monitor
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local import LOCAL_KINDS
from edged.ingest.aligner import Steps

START, PERIOD_S = 1_700_000_100.0, 300.0
NAMES = (
    *("white", "lagging", "smooth", "sluggish", "shared1", "shared2", "shared3", "shared4"),
    *("link1", "link2", "daily1", "daily2", "weekly", "drifting1", "drifting2", "walking"),
    *("spiky", "spiky_lagging", "rounded1", "rounded2", "constant", "switch", "duplicate"),
    *("total", "gappy", "slow", "held", "everything1", "everything2", "everything3"),
)
FAULTS = ("step", "ramp", "noise", "stuck", "link")


class Plant:
    """Each stream's noise has a standard deviation of 1, around its cycles and drift."""

    def __init__(self, seed, steps):
        random = self._random = np.random.default_rng(seed)
        self.times = START + PERIOD_S * np.arange(steps)
        noise, rows = self._noise, np.arange(steps)
        common, self._link = noise(0.9), noise(0.8)
        weekend = (self.times // 86400 + 3) % 7 >= 5

        def wave(length):
            return np.sin(2 * np.pi * (rows / length + random.random()))

        def walk(pace):
            return np.cumsum(pace * random.standard_normal(steps))

        kinds = {
            "lagging": lambda: (0, noise(0.5)),
            "smooth": lambda: (0, noise(0.9)),
            "sluggish": lambda: (0, noise(0.97)),
            "shared": lambda: (0, 0.8 * common + 0.6 * noise(0.3)),
            "link": lambda: (0, 0.95 * self._link + 0.31 * noise(0)),
            "daily": lambda: (3 * wave(288), noise(0.6)),
            "weekly": lambda: (2 * wave(288) - 3 * weekend, noise(0.5)),
            "drifting": lambda: (wave(random.uniform(8000, 30000)), noise(0.5)),
            "walking": lambda: (walk(0.015), noise(0)),
            "white": lambda: (0, noise(0)),
            "spiky": lambda: (0, noise(0, freedom=3)),
            "spiky_lagging": lambda: (0, noise(0.7, freedom=4)),
            "everything": lambda: (2 * wave(288) + walk(0.01), 0.6 * common + 0.8 * noise(0.7, 5)),
        }
        parts = [kinds.get(name.rstrip("1234"), lambda: (0, noise(0.6)))() for name in NAMES]
        self._levels = np.column_stack([50 + level + 0 * rows for level, _ in parts])
        self._noises = np.column_stack([part for _, part in parts])
        self._switch = np.cumsum(random.random(steps) < 0.02) % 2
        self._lost = random.random(steps) < 0.1
        self._other_link = noise(0.8)

    def readings(self, fault=None, name=None, rows=None):
        """Return the values, with a fault in one stream for a slice of the rows."""
        values = self._levels + self._noises
        stream = NAMES.index(name) if fault else None
        if fault == "step":
            values[rows, stream] += 3
        if fault == "ramp":
            values[rows, stream] += 6 * np.minimum(np.arange(rows.stop - rows.start) / 500, 1)
        if fault == "noise":
            values[rows, stream] += self._noises[rows, stream]
        if fault == "link":
            values[rows, stream] += 0.95 * (self._other_link - self._link)[rows]
        self._report(dict(zip(NAMES, values.T, strict=True)))
        if fault == "stuck":
            before = values[: rows.start, stream]
            values[rows, stream] = before[np.isfinite(before)][-1] + 0 * values[rows, stream]
        return values

    def _report(self, by_name):
        rows = np.arange(self.times.size)
        for name, values in by_name.items():
            if name.startswith(("rounded", "everything")):
                values[:] = values.round(0 if name.startswith("rounded") else 1)
        by_name["constant"][:], by_name["switch"][:] = 7, self._switch
        by_name["duplicate"][:] = by_name["shared4"]
        total = np.cumsum(by_name["total"] - 40)
        by_name["total"][:] = total - total[rows // 3000 * 3000]
        by_name["gappy"][self._lost] = by_name["slow"][rows % 5 > 0] = np.nan
        by_name["held"][:] = by_name["held"][rows // 10 * 10]

    def _noise(self, carried, freedom=None):
        count, random = self.times.size + 500, self._random
        shocks = random.standard_normal(count)
        if freedom:
            shocks = random.standard_t(freedom, count) / np.sqrt(freedom / (freedom - 2))
        return lfilter([np.sqrt(1 - carried**2)], [1, -carried], shocks)[500:]


@cache
def simulated(size, arl0, local="adaptive", kind="quantile"):
    choice = GlobalChoice(kind)
    return calibrate(LOCAL_KINDS[local](), size, arl0, global_choice=choice, period_s=1, seed=0)


def fit_table(times, values, arl0=1000, timezone="UTC", **statistics):
    """Fit columns as `calib fit` does. With 30 of them they get the plant's names."""
    period_s = float(np.median(np.diff(times)))
    size = values.shape[1]
    return fit(
        NAMES if size == len(NAMES) else [f"s{stream}" for stream in range(size)],
        Steps(times, values),
        np.zeros(len(times), bool),
        period_s=period_s,
        timezone=timezone,
        calibrate=lambda size: replace(simulated(size, arl0, **statistics), period_s=period_s),
    )


def watch(bundle_or_monitor, times, values):
    """Return whether each step is in alarm, and each (step, event that raises an incident)."""
    is_monitor = isinstance(bundle_or_monitor, Monitor)
    monitor = bundle_or_monitor if is_monitor else Monitor(bundle_or_monitor)
    results = list(map(monitor.step, values, times.tolist()))
    raised = [
        (row, event)
        for row, result in enumerate(results)
        for event in result.incidents
        if event.state == "raised"
    ]
    return np.array([result.alarm for result in results]), raised
