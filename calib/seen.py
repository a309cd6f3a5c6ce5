"""Telling which steps of a replay its bundle was learnt from, whatever the files are called."""

import re
from typing import Any, NamedTuple

import numpy as np

from calib.replay import Matched
from edged.compat import bundle_v1
from edged.detect.calibration import Bundle
from edged.files import checksum
from edged.ingest.aligner import Steps
from edged.kernels.arrays import Flags, Floats
from edged.units import parse_time

_STREAMS, _SAMPLES, _FEWEST_SAMPLES = 7, 200, 3
_AGREEING = 0.6
# Rows that have no times are counted from 1970, so all such files overlap.
_FIRST_REAL_TIME = 20 * 365 * 86400.0
_READ = re.compile(r"Read .*, from (\S+Z) to (\S+Z): ")


class Seen(NamedTuple):
    rows: Flags
    sure: bool
    """Whether the readings say so, and not only their dates."""


def mark_history(names: tuple[str, ...], steps: Steps, skipped: Flags) -> dict[str, Any]:
    """Return what a bundle keeps of its history: its times, and a few streams' readings."""
    times, values = steps
    edges = np.flatnonzero(np.diff(~skipped, prepend=False, append=False)).reshape(-1, 2)
    # A stream with few distinct values agrees with any other history.
    sampled = np.sort(values[:: len(times) // _SAMPLES + 1], axis=0)
    variety = (sampled[1:] > sampled[:-1]).sum(axis=0)
    streams = {}
    for column in np.argsort(-variety, kind="stable")[:_STREAMS].tolist():
        own = values[:, column]
        rows = np.flatnonzero(~np.isnan(own))
        distinct, counts = np.unique(own[rows], return_counts=True)
        rows = rows[own[rows] != distinct[counts.argmax()]]
        if (rows := rows[:: rows.size // _SAMPLES + 1]).size:
            streams[names[column]] = {"times": times[rows], "values": own[rows], "sum": _sum(own)}
    return {"spans": [[float(times[a]), float(times[b - 1])] for a, b in edges], "streams": streams}


def find_seen(matched: Matched, bundle: Bundle) -> Seen:
    times = matched.steps.times
    columns = {name: matched.values_of(slot) for slot, name in enumerate(matched.names)}
    if (marks := bundle.made.get("history")) is None:
        return _by_summary(times, columns, bundle)
    rows = np.zeros(times.size, np.bool_)
    for first, last in marks["spans"]:
        rows |= (times >= first) & (times <= last)
    known = [(columns[name], mark) for name, mark in marks["streams"].items() if name in columns]
    shares = [share for own, mark in known if (share := _agreement(times, own, mark)) is not None]
    if shares and np.median(shares) >= _AGREEING:
        return Seen(rows, sure=True)
    if 2 * sum(_sum(own) == mark["sum"] for own, mark in known) > len(known):
        return Seen(np.ones_like(rows), sure=True)  # the same readings, in another time zone
    return Seen(rows & (not shares and times[0] > _FIRST_REAL_TIME), sure=False)


def _agreement(times: Floats, values: Floats, mark: dict[str, Any]) -> float | None:
    """Return the share of a stream's kept readings that are here too, if enough can be compared."""
    rows = np.searchsorted(times, mark["times"]).clip(max=times.size - 1)
    both = (times[rows] == mark["times"]) & ~np.isnan(values[rows])
    if both.sum() < _FEWEST_SAMPLES:
        return None
    # Another export of the same time may have fewer digits.
    slack = 0.02 * np.median(np.abs(np.diff(mark["values"])))
    return float(np.isclose(values[rows], mark["values"], rtol=1e-9, atol=slack)[both].mean())


def _sum(values: Floats) -> str:
    return checksum(values[~np.isnan(values)].tobytes())[:16]


def _by_summary(times: Floats, columns: dict[str, Floats], bundle: Bundle) -> Seen:
    """A bundle of 0.1.0 has its history's dates in a sentence, and each stream's median."""
    if not (read := _READ.match(next(iter(bundle.made.get("summary", ())), ""))):
        return Seen(np.zeros(times.size, np.bool_), sure=False)
    first, last = map(parse_time, read.groups())
    rows, same = (times >= first) & (times <= last), 0
    for name, median, scale in bundle_v1.medians(bundle) if rows.any() else ():
        own = columns[name][rows]
        if (own := own[~np.isnan(own)]).size:
            same += bool(abs(np.median(own) - median) < 0.002 * scale)
    sure = bool(3 * same > bundle.size)  # spells that were set aside move the others
    return Seen(rows & (sure or first > _FIRST_REAL_TIME), sure)
