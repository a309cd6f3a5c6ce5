"""InfluxDB exports a row for each field, which parts a point's quality from its values."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from calib.history.extraction import Piece
from calib.history.layout import Layout
from calib.history.marks import bad_rows
from calib.history.notes import Notes
from calib.history.text import Codes, Text
from calib.history.vocabulary import split_mark
from edged.kernels.arrays import Floats
from edged.units import counted


class LoneMarks:
    """Gathers a CSV's marks. Each type of value has a table of its own, so they are obeyed last."""

    def __init__(self) -> None:
        self._marks: set[str] = set()
        self._bad: dict[str, list[Floats]] = {}  # the times, for each series

    def add(self, layout: Layout, times: Floats, names: list[str], groups: Codes | None) -> None:
        table = layout.table
        if groups is None or not {"_field", "_value"} <= set(table.names):
            return
        fields = [name.rpartition("/")[2] for name in names]
        places = list(compress(range(len(names)), map(is_lone_mark, fields)))
        if not places:
            return
        words, codes = table.text(table.names.index("_value"))
        for place in places:
            rows = np.flatnonzero(groups == place)
            used, own = np.unique(codes[rows], return_inverse=True)
            marks = Text(words.gather(used), own.astype(np.uint32))
            if (bad := bad_rows(marks, fields[place], certain=False)) is not None:
                self._marks.add(names[place])
                self._bad.setdefault(_series(names[place]), []).append(times[rows[bad]])

    def obey(self, pieces: Sequence[Piece], notes: Notes) -> Iterator[Piece]:
        """Yield the pieces that are no marks, with gaps where their points are bad."""
        spoilt = 0
        for piece in pieces:
            if piece.name in self._marks:
                continue
            if bad := self._bad.get(_series(piece.name)):
                rows = np.isin(piece.series.times, np.concatenate(bad))
                piece.series.values[rows] = np.nan
                spoilt += int(rows.sum())
            yield piece
        if spoilt:
            text = f"{counted(spoilt, 'value')} of bad quality read as gaps"
            notes.add(pieces[0].file.place, text)


def is_lone_mark(field: str) -> bool:
    """Say whether a field may speak for the whole of its point."""
    return split_mark(field) == ("", field)


def _series(name: str) -> str:
    return name.rpartition("/")[0]
