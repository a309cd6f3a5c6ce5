"""How each stream fared in a replay: its readings, its range and its incidents."""

from dataclasses import dataclass

import numpy as np

from calib.replay import Incident, Trace
from edged.detect.calibration import Bundle
from edged.kernels.arrays import Floats


@dataclass(frozen=True)
class Stream:
    name: str
    slot: int
    readings: int
    heard: float
    """The share of the readings that it would have sent at its usual pace."""
    silent_since: float | None
    """Its last reading's time, if that is long before the end."""
    lowest: float
    highest: float
    caused: list[Incident]
    joined: list[Incident]
    """Those that name it, but another stream first."""

    @property
    def is_patchy(self) -> bool:
        return self.readings > 0 and self.heard < 0.5

    @property
    def is_troubled(self) -> bool:
        return not self.readings or self.is_patchy or self.silent_since is not None


def rank_streams(trace: Trace, bundle: Bundle, irregular: tuple[str, ...] = ()) -> list[Stream]:
    """Return them by the incidents that they caused. The `irregular` ones have no usual pace."""
    names, times = trace.matched.names, trace.times
    caused: dict[str, list[Incident]] = {name: [] for name in names}
    joined: dict[str, list[Incident]] = {name: [] for name in names}
    for incident in trace.incidents:
        for name in incident.streams:
            (caused if name == incident.cause else joined).setdefault(name, []).append(incident)
    on = np.ones(len(names))
    if bundle.parameters is not None:
        on[: bundle.size] = 1 - bundle.parameters.off.mean(axis=0)
    streams, unpaced = [], set(irregular)
    for slot, name in enumerate(names):
        values = trace.matched.values_of(slot)
        rows = np.flatnonzero(~np.isnan(values))
        heard, silent_since, lowest, highest = 0.0, None, np.nan, np.nan
        if rows.size:
            waits = np.diff(rows) if rows.size > 1 else np.ones(1)
            pace = waits.mean() if name in unpaced else _pace(waits.astype(float), bundle, slot)
            heard = min(rows.size * pace / (len(times) * max(on[slot], 0.01)), 1.0)
            # One that is off every night has been away for as long before.
            longest = max(30 * waits.mean(), 0.02 * len(times), np.sort(waits)[-3:][0])
            silent_since = float(times[rows[-1]]) if len(times) - 1 - rows[-1] > longest else None
            lowest, highest = float(values[rows].min()), float(values[rows].max())
        figures = rows.size, float(heard), silent_since, lowest, highest
        streams.append(Stream(name, slot, *figures, caused[name], joined[name]))
    peaks = np.nan_to_num(trace.w).max(axis=0)
    return sorted(
        streams,
        key=lambda one: (-len(one.caused), -len(one.joined), not one.is_troubled, -peaks[one.slot]),
    )


def _pace(waits: Floats, bundle: Bundle, slot: int) -> float:
    """Return the steps from one reading to the next, when none is lost."""
    here = float(np.quantile(waits, 0.25))
    if bundle.usual_steps is None or slot >= bundle.size:
        return here
    return min(here, float(bundle.usual_steps[slot]))
