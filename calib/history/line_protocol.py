"""InfluxDB's line protocol as a long table. The daemon's decoder reads it, so the names are its."""

import re
import sys
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC

import numpy as np
import polars as pl

from calib.history.empty_lines import EmptyLines
from calib.history.files import File
from calib.history.lone_marks import is_lone_mark
from calib.history.marks import bad_rows
from calib.history.notes import Notes
from calib.history.numbers import Numbers
from calib.history.table import Table, Values
from calib.history.text import Text, coded
from calib.history.times import FIRST_EPOCH, LAST_EPOCH
from edged.errors import InputError
from edged.ingest.decoder import Decoder
from edged.ingest.formats.influx import looks_like
from edged.ingest.formats.times import read_time
from edged.ingest.limits import Limits
from edged.ingest.readings import Readings
from edged.ingest.source import Source
from edged.kernels.arrays import Floats
from edged.units import counted

_TOPIC = "file"
_LINES_AT_ONCE = 1000
_PREAMBLE = re.compile(rb"^CREATE (?=DATABASE |RETENTION POLICY )", re.MULTILINE)
_FIRST_FIELD = re.compile(rb" (\w+)=")
_STAMPED = re.compile(rb" \d{9,19} *$")


def is_line_protocol(lines: list[bytes]) -> bool:
    """Say whether most of a file's first lines are points. A title or a row may begin like one."""
    decoder = _Lines()
    lines = [line for line in lines if line and line[:1] != b"#" and not _PREAMBLE.match(line)]
    points = sum(
        looks_like(one) and bool(_STAMPED.search(one) or decoder.read(one)) for one in lines
    )
    return 2 * points > len(lines)


def load_points(blocks: Iterable[bytes], file: File, empty: EmptyLines, notes: Notes) -> Table:
    decoder, names = _Lines(), dict[str, int]()
    times, values, codes = array("d"), array("d"), array("I")
    marks = _LoneMarks()
    done = untimed = first_bad = 0
    for block in blocks:
        marks.add(block)
        lines = _PREAMBLE.sub(b"#", block).splitlines()
        for start in range(0, len(lines), _LINES_AT_ONCE):
            some = lines[start : start + _LINES_AT_ONCE]
            for streams, numbers, time in decoder.read(b"\n".join(some)):
                if time is None or not FIRST_EPOCH <= time < LAST_EPOCH:
                    untimed += len(streams)
                    continue
                times.extend([time] * len(streams))
                values.extend(numbers)
                codes.extend([names.setdefault(name, len(names)) for name in streams])
            if decoder.drops["malformed"] and not first_bad:
                first_bad = done + start + _first_malformed(some) + 1
        done += len(lines)

    if bad := decoder.drops.pop("malformed", 0):
        place = f"{file.place}, line {empty.number_of(first_bad)}"
        if bad > max(2, 0.02 * done):
            raise InputError(
                f"{place}: this is not line protocol, as in {counted(bad, 'line')} in all; "
                "export it again"
            )
        notes.add(place, f"left out {counted(bad, 'line')} of broken line protocol", kind="lines")
    if untimed > len(times):
        raise InputError(
            f"{file.place}: the line protocol has no Unix time from 1995 on for "
            f"{counted(untimed, 'value')}; export it with timestamps"
        )
    for reason, count in (decoder.drops + Counter(no_time=untimed)).items():
        text = f"left out {counted(count, 'value')}, which the daemon would count as {reason}"
        notes.add(file.place, text, kind=reason)
    seconds, readings = np.frombuffer(times), np.frombuffer(values)
    rows = Text(pl.Series([*names], dtype=pl.String), np.frombuffer(codes, np.uint32))
    if spoilt := marks.spoil(rows, seconds, readings):
        notes.add(file.place, f"{counted(spoilt, 'value')} of bad quality read as gaps")
    return Table(
        file,
        ["time", "stream", "value"],
        True,
        [Values(seconds), rows, Values(readings)],
        len(times),
        1,
        Numbers(file.place, "point", commas_separate=True),
    )


def _first_malformed(lines: list[bytes]) -> int:
    decoder = _Lines()
    for index, line in enumerate(lines):
        decoder.read(line)
        if decoder.drops["malformed"]:
            return index
    return 0


class _LoneMarks:
    """An export has a line for each field, which parts a point's quality from its values."""

    def __init__(self) -> None:
        self._found: dict[tuple[bytes, str], tuple[list[str], array[float]]] = {}

    def add(self, block: bytes) -> None:
        for key in set(_FIRST_FIELD.findall(block)):
            if not is_lone_mark(name := key.decode()):
                continue
            lone = rb'^((?>[^\\ \n]|\\.)++) %b=(?:"([^"\n]*)"|([^ ,\n]+?)[iu]?) (\d{9,19})$' % key
            for found in re.finditer(lone, block, re.MULTILINE):
                words, times = self._found.setdefault((found[1], name), ([], array("d")))
                words.append(sys.intern((found[2] or found[3] or b"").decode()))
                times.append(read_time(int(found[4]), UTC) or 0.0)

    def spoil(self, streams: Text, times: Floats, values: Floats) -> int:
        """Make gaps of the values of each point that has a bad mark, and return their count."""
        spoilt, decoder = np.zeros(len(values), bool), _Lines()
        stems = streams.words.str.replace(r"/[^/]*$", "")
        for (series, name), (words, when) in self._found.items():
            bad = bad_rows(coded(pl.Series(words)), name, certain=False)
            if bad is None or not bad.any():
                continue
            for point in decoder.read(series + b" x=1"):
                stem = point.names[0].removesuffix("/x")
                rows = np.flatnonzero((stems == stem).to_numpy()[streams.codes])
                spoilt[rows] |= np.isin(times[rows], np.frombuffer(when)[bad])
        values[spoilt] = np.nan
        return int(spoilt.sum())


class _Lines:
    """A decoder that has no topic to put in a name, and counts what it drops."""

    def __init__(self) -> None:
        self.drops = Counter[str]()
        source = Source(topic=_TOPIC, format="influx", strip_prefix=f"{_TOPIC}/")
        limits = Limits(max_payload_bytes=sys.maxsize, max_values=sys.maxsize)
        self._decoder = Decoder([source], limits, lambda reason, _: self.drops.update([reason]))

    def read(self, lines: bytes) -> Sequence[Readings]:
        return self._decoder.decode(_TOPIC, lines, 0.0) if lines else ()
