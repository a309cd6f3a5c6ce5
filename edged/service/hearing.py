"""The streams that some sources bring, with their pace and last values, for `check` and `init`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from edged.ingest.decoder import Decoder
from edged.ingest.limits import Limits
from edged.ingest.readings import Readings
from edged.ingest.slots import Drop
from edged.ingest.source import Source
from edged.service.mqtt.reading import Received
from edged.text import printable

LONGEST_SHOWN = 120


@dataclass(slots=True)
class Heard:
    first_at: float = 0.0
    last_at: float = 0.0
    count: int = 0
    """Of its readings, which a retained message never is."""
    value: float = 0.0
    lag_s: float | None = None
    """How far its last timestamp was behind our clock, if it had one."""

    def rate(self, duration_s: float) -> str:
        if self.count <= 1:
            return "once" if self.count else "retained"
        span_s = self.last_at - self.first_at
        # A lone burst says nothing of the rhythm.
        rate = (self.count - 1) / span_s if span_s > duration_s / 4 else self.count / duration_s
        if rate >= 0.95:
            return f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s"
        return f"{60 * rate:.2g}/min"


class Hearing:
    def __init__(self, sources: Sequence[Source], limits: Limits, drop: Drop, most: int) -> None:
        """It takes no more streams than `most`."""
        self.streams: dict[str, Heard] = {}
        self.retained: dict[str, Heard] = {}
        self._most, self._latest = most, (0.0, 0.0)
        self._live = Decoder(sources, limits, drop, streams=most // 2)
        # An old Sparkplug birth must not name today's data.
        self._replays = Decoder(sources, limits, lambda reason, detail: None, streams=most // 2)
        self.filters = self._live.filters

    def expect(self, has_stream: Callable[[str], bool]) -> None:
        self._live.expect(has_stream)
        self._replays.expect(has_stream)

    def take(self, message: Received, at: float, wall: float) -> list[tuple[str, Readings]]:
        """Return the readings with their topics, also of messages that had to wait their turn."""
        topic, payload, retained = message
        decoder = self._replays if retained else self._live
        batch = [*decoder.release(wall)]
        batch += ((topic, readings) for readings in decoder.decode(topic, payload, wall))
        self._count(batch, at, wall, retained=retained)
        return batch

    def finish(self) -> list[tuple[str, Readings]]:
        """Take the messages that are still waiting."""
        batch = [*self._live.release(math.inf)]
        self._count(batch, *self._latest, retained=False)
        return batch

    def _count(
        self, batch: list[tuple[str, Readings]], at: float, wall: float, *, retained: bool
    ) -> None:
        self._latest = at, wall
        kept = self.retained if retained else self.streams
        for _, (names, values, time) in batch:
            for name, value in zip(names, values, strict=True):
                if name not in kept:
                    if len(self.streams) + len(self.retained) >= self._most:
                        continue
                    kept[name] = Heard(at)
                stream = kept[name]
                stream.count += not retained
                stream.last_at, stream.value = at, value
                stream.lag_s = None if time is None else wall - time


def table(
    streams: dict[str, Heard], duration_s: float, note: Callable[[str], str], most: int
) -> Iterator[str]:
    """Yield a line for each of the first streams, with a note after its value."""
    names = sorted(streams)[:most]
    shown = [printable(name, LONGEST_SHOWN) for name in names]
    width = max(map(len, ["stream", *shown]))
    if names:
        yield f"{'stream':{width}}  readings  rate        last value"
    for name, label in zip(names, shown, strict=True):
        one = streams[name]
        row = f"{label:{width}}  {one.count:8,}  {one.rate(duration_s):10}  {one.value:<10.6g}"
        yield f"{row}  {note(name)}".rstrip()
    if len(streams) > len(names):
        yield f"and {len(streams) - len(names):,} more"
