"""From the pieces in all tables to one series for each stream."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np

from calib.history.extraction import Piece
from calib.history.files import File
from calib.history.labels import undated
from calib.history.notes import Notes, quoted
from calib.history.series import Series
from calib.history.vocabulary import names_values
from edged.kernels.arrays import Floats, Integers
from edged.text import printable
from edged.units import counted


def name_by_file(pieces: list[Piece], notes: Notes, *, several: bool) -> list[Piece]:
    """Put the file's name in front where columns of one name are different sensors.

    Files that follow one another in time, or agree where they overlap, continue one stream.
    """
    same_name = _grouped((piece for piece in pieces if not piece.keyed), lambda piece: piece.name)
    clashing = {name: group for name, group in same_name.items() if _clash(group)}
    label_of: dict[File, str] = {}
    for group in clashing.values():
        by_folder = _grouped(group, lambda piece: _folder(piece.file))
        folders_do = len(by_folder) < len(group) and not any(map(_clash, by_folder.values()))
        same_label = len({piece.file.label for piece in group}) < len({p.file for p in group})
        for piece in group:
            label = _folder(piece.file) if folders_do else piece.file.label
            label_of[piece.file] = f"{piece.file.path.parent.name}/{label}" if same_label else label
        label_of |= _without_dates(group, label_of)
    for name, group in clashing.items():
        if not names_values(name):
            text = f"other files have other values for {quoted(name)} at the same times, so "
            text += "streams were named after their files"
            notes.add(group[0].file.place, text, kind="named after files")
    for name, group in same_name.items():
        files = {piece.file for piece in group}
        if names_values(name) and name not in clashing:
            # Files such as `flow-01` and `flow-02` are parts, while `flow` and `level` are not.
            if len(files) > 1 and len({re.sub(r"\d+", "", file.label) for file in files}) == 1:
                text = f"the files do not overlap, so {quoted(name)} was read as one stream"
                notes.add(group[0].file.place, text)
            elif several and sum(piece.file in files for piece in pieces) == len(group):
                label_of |= {file: file.label for file in files}
                label_of |= _without_dates(group, label_of)

    def renamed(piece: Piece) -> Piece:
        if piece.keyed or piece.file not in label_of:
            return piece
        label = label_of[piece.file]
        return piece._replace(name=label if names_values(piece.name) else f"{label}/{piece.name}")

    return [renamed(piece) for piece in pieces]


def by_stream(pieces: Iterable[Piece], notes: Notes) -> dict[str, list[Piece]]:
    """Group pieces by name. The two ways in which Unicode spells an accent are one name."""
    groups = _grouped(pieces, lambda piece: unicodedata.normalize("NFC", piece.name)).values()
    streams = {max(group, key=lambda p: len(p.series.times)).name: group for group in groups}
    seen: dict[str, str] = {}
    for name in streams:
        twin = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if twin != name:
            text = f"looks like {quoted(twin)}, but was read as another stream"
            notes.add(printable(name), text, kind="look-alike")
    return streams


class Joiner:
    """Joins and sorts a stream's pieces. Streams that shared their times still share them."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._plans: dict[tuple[int, ...], tuple[Floats, Integers | None, Integers | None]] = {}
        # An id stands for an array only while that array lives.
        self._kept_alive: list[Floats] = []

    def join(self, name: str, pieces: Sequence[Piece]) -> Series:
        key = tuple(id(piece.series.times) for piece in pieces)
        if key not in self._plans:
            self._kept_alive += [piece.series.times for piece in pieces]
            self._plans[key] = _plan(_joined([piece.series.times for piece in pieces]))
        times, order, starts = self._plans[key]
        values = _joined([piece.series.values for piece in pieces])
        if order is not None:
            values = values[order]
        if starts is not None:
            values = self._latest(name, values, starts)
        return Series(times, values)

    def _latest(self, name: str, values: Floats, starts: Integers) -> Floats:
        """Keep the last reading of each time, as the daemon does within a step."""
        rows = np.where(np.isnan(values), -1, np.arange(len(values)))
        last = np.maximum.reduceat(rows, starts)
        differing = np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)
        if differing.any():
            text = f"{counted(differing.sum(), 'time')} with several values; the last was kept"
            if differing.mean() > 0.3:
                text += ". Check that the times have not lost their seconds, or AM and PM"
            self._notes.add(printable(name), text, kind="repeated")
        return np.where(last >= 0, values[last], np.nan)


def _joined(arrays: list[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _plan(times: Floats) -> tuple[Floats, Integers | None, Integers | None]:
    """Return the distinct times, the order that sorts the rows, and where each time starts."""
    order = None
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times = times[order]
    is_new = np.diff(times, prepend=-np.inf) > 0
    if is_new.all():
        return times, order, None
    return times[is_new], order, np.flatnonzero(is_new)


def _grouped(pieces: Iterable[Piece], key: Callable[[Piece], str]) -> dict[str, list[Piece]]:
    groups = defaultdict(list)
    for piece in pieces:
        groups[key(piece)].append(piece)
    return groups


def _without_dates(pieces: list[Piece], label_of: dict[File, str]) -> dict[File, str]:
    """Return labels under which each day's file continues the last, if that brings no clash."""
    parts = _grouped(pieces, lambda piece: undated(label_of[piece.file]))
    labels = {label_of[piece.file] for piece in pieces}
    # A tag such as TT-2010-01 only looks dated: it joins nothing, and its fellows have no date.
    dated = len(parts) < len(labels) or labels.isdisjoint(parts)
    if "" in parts or not dated or any(map(_clash, parts.values())):
        return {}
    return {piece.file: label for label, group in parts.items() for piece in group}


def _folder(file: File) -> str:
    return str(PurePosixPath(file.label).parent)


def _clash(pieces: list[Piece]) -> bool:
    """Whether two files tell different stories about the same stretch of time."""
    if len({piece.file for piece in pieces}) < 2:
        return False
    spans = [(p.series.times.min(), p.series.times.max(), p) for p in pieces]
    spans.sort(key=lambda span: span[:2])
    for (start, end, one), (later_start, later_end, other) in pairwise(spans):
        overlap = min(end, later_end) - later_start
        if one.file == other.file or overlap <= 0.5 * min(end - start, later_end - later_start):
            continue
        if names_values(one.name) and overlap > 0.9 * (max(end, later_end) - start):
            return True
        _, here, there = np.intersect1d(one.series.times, other.series.times, return_indices=True)
        ours, theirs = one.series.values[here], other.series.values[there]
        differing = np.abs(ours - theirs) > 1e-3 * np.abs(ours)
        if not len(here) or differing.mean() > 0.2:
            return True
    return False
