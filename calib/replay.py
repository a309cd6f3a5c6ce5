"""Run history through a bundle as the daemon would, and keep a trace of what happened."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from calib.close_ups import CloseUp, CloseUps
from calib.history import History, HistoryOptions, Series, read_history
from calib.history.grid import Grid
from calib.progress import each_step
from edged.detect.calibration import Bundle
from edged.errors import InputError
from edged.incidents.settings import Rules
from edged.ingest.aligner import Steps
from edged.ingest.steps import ticks_of
from edged.kernels.arrays import Flags, Floats, Singles
from edged.messages import Message, Payload, Speaker
from edged.refit.progress import progress
from edged.refit.roster import MOST_STREAMS
from edged.refit.upkeep import Refitted
from edged.reporter import Options, Reporter
from edged.text import list_names
from edged.units import counted

MOST_BUCKETS = 1000
_CELL_BYTES = 8


@dataclass(frozen=True)
class Matched:
    """A history, aligned and in the order of a bundle's slots."""

    names: tuple[str, ...]
    """One for each slot in use."""
    steps: Steps
    """A column for each name that is not missing, and then one of gaps for all that are."""
    missing: tuple[str, ...]
    """Streams of the bundle that have no reading."""
    unknown: tuple[str, ...]
    """Streams of the history that have no slot."""

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        """Each name's column of the steps."""
        missing = set(self.missing)
        present = np.array([name not in missing for name in self.names])
        return np.where(present, np.cumsum(present) - 1, -1)

    def values_of(self, slot: int) -> Floats:
        return self.steps.values[:, self.columns[slot]]


@dataclass
class Incident:
    """One incident, from raised to cleared. Steps are rows of the trace."""

    raised: int
    cleared: int | None = None
    messages: list[Message] = field(default_factory=list)
    """Its `raised`, `updated` and `cleared` messages."""
    streams: dict[str, Payload] = field(default_factory=dict)
    """All that it ever named, each as it was first described."""
    close_up: CloseUp | None = None

    @property
    def cause(self) -> str:
        """The stream that it named first."""
        return next(iter(self.streams))

    @property
    def rows(self) -> slice:
        return slice(self.raised, self.cleared)

    @property
    def is_of_limit(self) -> bool:
        """A fixed limit raised it, so it is outside the budget."""
        return "limit" in self.streams[self.cause]


@dataclass(frozen=True)
class Trace:
    matched: Matched
    period_s: float
    g: Floats
    h: float
    """At the end. Where it has moved, `g` is scaled as if it had always been there."""
    sure_level: float
    """A W that is high enough for an incident of its own."""
    in_alarm: Flags
    incidents: list[Incident]
    bucket_steps: int
    w: Singles
    """A row for each `bucket_steps` steps and a column for each name: the highest W."""
    learning: tuple[str, ...] = ()
    """What there is to say of its learning."""
    unlearnt: int = 0
    """The streams that a learning monitor does not watch yet, at the end."""
    totals: frozenset[str] = frozenset()
    """The running totals, whose curves are of their rate."""

    @property
    def times(self) -> Floats:
        return self.matched.steps.times


def read_for(bundle: Bundle, paths: Sequence[Path], options: HistoryOptions) -> History:
    """Read history. A stream of the bundle is kept even if in these files it looks like a label."""
    history = read_history(paths, options, bundle.period_s)
    wanted = [name for name in bundle.streams or () if name in history.left_out]
    if wanted and not options.include:
        return read_history(paths, replace(options, include=("*", *wanted)), bundle.period_s)
    return history


def match(history: History, bundle: Bundle, *, learns: bool = False) -> Matched:
    """Give streams their places: by the bundle's names, and as first seen if there is room."""
    began = {
        name: series.times[present.argmax()]
        for name, series in history.streams.items()
        if (present := np.isfinite(series.values)).any()
    }
    first_seen = sorted(began, key=began.__getitem__)
    names = bundle.streams or tuple(first_seen[: bundle.size])
    if learns:
        names = tuple(dict.fromkeys([*names, *first_seen]))[: max(bundle.size, MOST_STREAMS)]
    if not any(name in began for name in names):
        raise InputError(
            f"the data has none of the bundle's streams. The data has {list_names(list(began))}; "
            f"the bundle has {list_names(names)}. Rename the columns, or fit a bundle on such data"
        )
    missing = tuple(name for name in names if name not in began)
    streams = {name: history.streams[name] for name in names if name in began}
    streams |= {name: Series(np.empty(0), np.empty(0)) for name in missing[:1]}
    grid = Grid(bundle.period_s, _CELL_BYTES, "make the period of the bundle or monitor {}")
    expected = {*names, *bundle.ignored}
    return Matched(
        names,
        grid.align(history, streams),
        missing=missing,
        unknown=tuple(name for name in began if name not in expected),
    )


def plain_options(bundle: Bundle, monitor: str, rules: Rules | None = None) -> Options:
    """Return those of a monitor that has no configuration. Its texts keep to the bundle's zone."""
    return Options(Speaker("replay", monitor, ZoneInfo(bundle.timezone)), rules or Rules())


def replay(
    matched: Matched,
    bundle: Bundle,
    options: Options | None = None,
    emit: Callable[[list[Message]], object] | None = None,
    *,
    draws: bool = False,
) -> Trace:
    """Take every step. `emit` is given each step's messages. If it `draws`, curves are kept."""
    reporter = Reporter(bundle, matched.names, options or plain_options(bundle, "replay"))
    close_ups = CloseUps(bundle.period_s)
    reporter.curves = close_ups.curves if draws else None
    times, table = matched.steps
    bucket_steps = -(-len(times) // MOST_BUCKETS)
    in_use, upkeep = len(matched.names), reporter.upkeep
    w = np.zeros((-(-len(times) // bucket_steps), in_use), np.float32)
    values = np.full(max(bundle.size, in_use), np.nan)
    (g, h), in_alarm = np.empty((2, len(times))), np.empty(len(times), bool)
    incidents: dict[str, Incident] = {}
    ticks = ticks_of(times, bundle.period_s).tolist()
    for row, tick in enumerate(each_step("replay", ticks)):
        values[:in_use] = table[row][matched.columns]
        said = reporter.step(tick, values)
        result = reporter.result
        g[row], h[row], in_alarm[row] = result.g, result.h, result.alarm
        peaks = w[row // bucket_steps]
        if upkeep is None:
            np.maximum(peaks, reporter.engine.detector.w[:in_use], out=peaks)
        else:
            columns = upkeep.roster.columns
            peaks[columns] = np.maximum(peaks[columns], reporter.engine.detector.w[: columns.size])
        if result.incidents:
            _follow(incidents, row, said, reporter)
        if draws:
            for message in (one for one in said if one.kind == "incident"):
                close_ups.hear(message.payload, times[row])
            close_ups.step(times[row], last=row == len(times) - 1)
        if emit is not None:
            emit(said)
    for identity, close_up in close_ups.kept.items():
        incidents[identity].close_up = close_up
    learnt = progress(upkeep, reporter.time) if upkeep else {"streams": 0, "watched": 0}
    totals = zip(reporter.names, reporter.engine.model.totals, strict=False)
    return Trace(
        matched,
        bundle.period_s,
        g * h[-1] / h if upkeep else g,
        reporter.result.h,
        replace(bundle, size=max(bundle.size, in_use)).sure_level,
        in_alarm,
        [*incidents.values()],
        bucket_steps,
        w,
        tuple(_describe_learning(reporter)),
        learnt["streams"] - learnt["watched"],
        frozenset(name for name, is_total in totals if is_total),
    )


def _follow(
    incidents: dict[str, Incident], row: int, said: list[Message], reporter: Reporter
) -> None:
    events = {event.id: event for event in reporter.result.incidents}
    for message in (one for one in said if one.kind == "incident"):
        payload = message.payload
        incident = incidents.setdefault(payload["id"], Incident(row))
        incident.messages.append(message)
        incident.cleared = row if payload["state"] == "cleared" else None
        for stream in payload["streams"]:
            incident.streams.setdefault(stream["name"], stream)
        # A message has no room for them all.
        for cause in events[payload["id"]].causes[len(payload["streams"]) :]:
            name = reporter.names[cause.index]
            incident.streams.setdefault(name, {"name": name, "change": cause.change})


def _describe_learning(reporter: Reporter) -> Iterator[str]:
    if upkeep := reporter.upkeep:
        learnt = progress(upkeep, reporter.time)["text"]
        yield f"At the end, after {counted(upkeep.refits, 'refit')}: {learnt}"
        causes = [one.failure for one in upkeep.news if isinstance(one, Refitted) and one.failure]
        if causes:
            yield f"{upkeep.failures:,} more refits failed, the last with {causes[-1]}."
