"""Which streams reach one monitor, set against those that its bundle expects."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence

import numpy as np

from edged.detect.calibration import Bundle
from edged.ingest.decoder import Decoder
from edged.ingest.limits import Limits
from edged.ingest.means import warn_of_means
from edged.refit.roster import MOST_STREAMS
from edged.service.config import MonitorConfig
from edged.service.hearing import LONGEST_SHOWN, Hearing, table
from edged.service.mqtt.reading import Received
from edged.service.tally import FIXES, Tally
from edged.text import list_names, printable
from edged.units import describe_duration

_MOST_STREAMS = 200_000
_MOST_LISTED = 200
_CLOCK_DOUBT_S = 60.0
_MOST_READINGS_KEPT = 500_000


class Census:
    def __init__(self, monitor: MonitorConfig, bundle: Bundle | None, limits: Limits) -> None:
        self.bundle = bundle
        self._monitor, self._tally = monitor, Tally()
        self._hearing = Hearing(monitor.sources, limits, self._tally.drop, _MOST_STREAMS)
        known = {*(bundle.streams or ()), *bundle.ignored, *monitor.rename} if bundle else set()
        self.filters = self._hearing.filters
        self._has_patterns = any(one.include or one.exclude for one in monitor.sources)
        bare = [one.model_copy(update={"include": (), "exclude": ()}) for one in monitor.sources]
        self._unfiltered = Decoder(bare, limits, lambda reason, detail: None)
        for decoder in (self._hearing, self._unfiltered):
            decoder.expect(known.__contains__)
        self._offered: set[str] = set()
        """The streams that there would be without `include` and `exclude`."""
        self._streams, self._retained = self._hearing.streams, self._hearing.retained
        self._scatter: dict[str, float] = bundle.made.get("scatter", {}) if bundle else {}
        self._readings: dict[str, list[tuple[float, float]]] = {}
        self._room = _MOST_READINGS_KEPT

    def introduce(self) -> str:
        name, path, bundle = self._monitor.name, self._monitor.bundle, self.bundle
        if bundle is None:
            return f"Monitor {name} has no bundle yet at {path}."
        budget = describe_duration(self._monitor.false_alarm_every or bundle.arl0 * bundle.period_s)
        if path is None:
            period = self._monitor.period
            step = f"a step of {describe_duration(period)}" if period else "the readings' own pace"
            return (
                f"Monitor {name} learns without a bundle: {step}, the days of {bundle.timezone}, "
                f"a false alarm every {budget}."
            )
        return (
            f"Bundle {path} is valid: {bundle.size:,} streams, a step of "
            f"{describe_duration(bundle.period_s)}, a false alarm every {budget}."
        )

    def usual_s(self, names: Container[str] | None = None) -> float:
        """Return the longest usual wait for a reading, among these streams or all."""
        bundle = self.bundle
        if bundle is None or not (self._monitor.bundle or self._monitor.period):
            return 0.0
        usual = () if bundle.usual_steps is None else bundle.usual_steps.tolist()
        pairs = zip(bundle.streams or (), usual, strict=False)
        waits = (steps for name, steps in pairs if names is None or name in names)
        return float(max([1.0, *waits])) * bundle.period_s

    def take(self, messages: Sequence[Received], at: float, wall: float) -> None:
        for message in messages:
            topic, payload, retained = message
            if self._has_patterns and not retained and len(self._offered) < _MOST_STREAMS:
                for readings in self._unfiltered.decode(topic, payload, wall):
                    self._offered.update(readings.names)
            for _, (names, values, time) in self._hearing.take(message, at, wall):
                for name, value in zip(names, values, strict=True):
                    if self._room and not retained and name in self._scatter:
                        self._keep(name, value, time, wall)

    def report(self, duration_s: float) -> Iterator[str]:
        yield f"Monitor {self._monitor.name}: {len(self._streams):,} streams seen"
        notes = (
            *self._table(duration_s),
            *self._comparison(duration_s),
            *self._means(),
            *self._times(),
            *self._refusals(),
        )
        yield from (f"  {note}" for note in notes)

    def _table(self, duration_s: float) -> Iterator[str]:
        bundle = self.bundle
        known = dict.fromkeys(bundle.streams or self._streams if bundle else self._streams, "")
        known |= dict.fromkeys(bundle.ignored if bundle else (), "left out by calib fit")
        if self._monitor.learns:
            known = dict.fromkeys(self._streams, "")
        return table(
            self._streams, duration_s, lambda one: known.get(one, "not in the bundle"), _MOST_LISTED
        )

    def _comparison(self, duration_s: float) -> Iterator[str]:
        bundle, seen = self.bundle, self._streams
        if only_retained := [name for name in self._retained if name not in seen]:
            yield f"Only retained, which is never a reading: {_listed(only_retained)}"
        if unwanted := sorted(self._offered - seen.keys()):
            yield f"Left out by include or exclude: {list_names(unwanted)}"
            if not seen:
                yield "Patterns match the whole name after strip_prefix, with * and ?, not + or #."
        if bundle is None:
            return
        learns = self._monitor.learns
        names = list(dict.fromkeys([*(bundle.streams or ()), *seen])) if learns else bundle.streams
        for pattern in self._monitor.idle_patterns(names or list(seen)):
            yield f'The [[monitor.stream]] for "{printable(pattern)}" matches no watched stream.'
        for rule in self._monitor.streams:
            if rule.only_while and rule.only_while not in (names or seen):
                yield f'No watched stream is named "{printable(rule.only_while)}", for only_while.'
        if learns and len(seen) > max(bundle.size, MOST_STREAMS):
            yield f"Only {MOST_STREAMS:,} streams can join: share the topics among monitors."
        if self._monitor.bundle is None:
            return
        if bundle.streams is None:
            yield f"The bundle has {bundle.size:,} slots, which streams take as they appear."
            if len(seen) > bundle.size:
                yield f"That is too few: {FIXES['no_free_slot']}."
            return
        expected = {*bundle.streams, *bundle.ignored}
        missing = [name for name in bundle.streams if name not in seen]
        unknown = [name for name in seen if name not in expected]
        if unknown:
            fate = "learnt from nothing" if learns else "not watched"
            yield f"Not in the bundle, so {fate}: {list_names(unknown)}"
        if not missing:
            yield f"All of the bundle's {bundle.size:,} streams have arrived."
            return
        yield f"Missing, {len(missing):,} of the bundle's {bundle.size:,}: {_listed(missing)}"
        if prefix := _common_prefix(unknown, set(missing)):
            yield (
                f'The names match without "{printable(prefix, LONGEST_SHOWN)}": '
                "add it to strip_prefix under [[monitor.source]]."
            )
        elif prefix := _common_prefix(missing, set(unknown)):
            yield (
                f'The bundle\'s names start with "{printable(prefix, LONGEST_SHOWN)}": '
                "take it out of strip_prefix, or fit again on names without it."
            )
        elif duration_s < 2 * (usual_s := self.usual_s(set(missing))):
            yield (
                f"Readings can be {describe_duration(usual_s)} apart, so listen for longer, "
                "with --duration."
            )

    def _keep(self, name: str, value: float, time: float | None, wall: float) -> None:
        moment = time if time and self._monitor.clock == "payload" else wall
        self._readings.setdefault(name, []).append((moment, value))
        self._room -= 1

    def _means(self) -> Iterator[str]:
        tables = {name: np.array(readings) for name, readings in self._readings.items()}
        live = {name: (table[:, 0], table[:, 1]) for name, table in tables.items()}
        if self.bundle and (warning := warn_of_means(live, self._scatter, self.bundle.period_s)):
            yield warning

    def _times(self) -> Iterator[str]:
        if self._monitor.clock != "payload":
            return
        lags = {name: stream.lag_s for name, stream in self._streams.items()}
        if untimed := [name for name, lag in lags.items() if lag is None]:
            yield f"No timestamp, so refused: {list_names(untimed)}; {FIXES['no_time']}."
        if off := {
            name: abs(lag) for name, lag in lags.items() if lag and abs(lag) > _CLOCK_DOUBT_S
        }:
            by = describe_duration(max(off.values()))
            yield f"Timestamps up to {by} off this machine's clock: {list_names(list(off))}"

    def _refusals(self) -> Iterator[str]:
        for reason, count in self._tally.dropped.most_common():
            example = printable(self._tally.examples[reason], 2 * LONGEST_SHOWN)
            yield f"Dropped {count:,} as {reason}, such as {example}"


def _listed(names: Sequence[str]) -> str:
    return list_names(names, _MOST_LISTED, longest=LONGEST_SHOWN)


def _common_prefix(longer: Sequence[str], shorter: set[str]) -> str:
    """Return the prefix whose removal turns the most of one set of names into the other."""
    votes = Counter(
        name[:cut]
        for name in longer[:_MOST_LISTED]
        for cut in range(1, len(name))
        if name[cut - 1] in "/." and name[cut:] in shorter
    )
    return votes.most_common(1)[0][0] if votes else ""
