"""Which streams are kept, and why the others are not."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from calib.history.extraction import Piece
from calib.history.notes import Notes, quoted
from calib.history.options import HistoryOptions
from calib.history.series import Series
from calib.history.stamps import read_stamp
from calib.history.vocabulary import plain, time_rank
from edged.errors import InputError
from edged.kernels.arrays import Floats
from edged.text import printable
from edged.units import counted

_LABEL = re.compile(
    r"(is|has)?(anomal(y|ies|ous)|attack|outlier|changepoint)s?(flag|type|class)?|.*labels?"
    r"|attflag|normalattack|class|groundtruth|ytrue|fault(number|class)"
)
_PERHAPS_LABEL = re.compile(r"(is)?(fault|failure|event|incident|flag|target|y)")
_ROW_NUMBER = re.compile(
    r"index|indexlevel|idx|(entry)?id|row|row(id|no|number)|no|nr|n|unnamed|column|record|sample|step|seq"
)
_MOST_CLASSES = 32


def reason_by_pattern(name: str, options: HistoryOptions) -> str | None:
    if any(matches(name, pattern) for pattern in options.exclude):
        return "matches --exclude"
    if options.include and not any(matches(name, pattern) for pattern in options.include):
        return "matches no --include"
    return None


def matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold()
    # Brackets are as likely to be part of a name, as in `flow [l/s]`, as a set of letters.
    return fnmatchcase(name, pattern) or fnmatchcase(name, pattern.replace("[", "[[]"))


def reason_by_content(
    name: str, pieces: Sequence[Piece], options: HistoryOptions, notes: Notes
) -> str | None:
    """Return why a stream is no sensor's, or None if it may be."""
    texts = sum(piece.texts for piece in pieces)
    count = sum(int(np.count_nonzero(~np.isnan(piece.series.values))) for piece in pieces)
    example = next((piece.example for piece in pieces if piece.example), "")
    # The states `off`, `heat` and `cool` are text, though `off` alone would be a number.
    if texts > count or (10 * texts > count > 0 and len(_levels(pieces)) == 1):
        return "text, not numbers"
    if not count:
        return "no readings"
    _require_one_unit(name, pieces)
    if name.casefold() not in map(str.casefold, options.include):
        fix = f"--include '*' --include {quoted(name)} keeps it"
        own_name = plain(name if pieces[0].keyed else name.rpartition("/")[2])
        if _LABEL.fullmatch(own_name) or _LABEL.fullmatch(plain(name)):
            if _are_classes(_levels(pieces)):
                return f"looks like a label, not a sensor; {fix}"
        elif not pieces[0].keyed and (_ROW_NUMBER.fullmatch(own_name) or name == "#"):
            if all(_counts_rows(piece.series.values) for piece in pieces):
                return f"numbers the rows; {fix}"
        elif not pieces[0].keyed and time_rank(name):
            if all(_counts_time(piece.series) for piece in pieces):
                return f"counts the time; {fix}"
        elif _PERHAPS_LABEL.fullmatch(own_name) and _are_classes(_levels(pieces)):
            text = "kept as a sensor; if it is a label, leave it out with --exclude"
            notes.add(printable(name), text)
    if texts:
        text = f"{counted(texts, 'cell')} with no number read as gaps, first {example}"
        notes.add(printable(name), text, kind="text cells")
    return None


def _levels(pieces: Sequence[Piece]) -> Floats:
    levels: Floats = np.unique(np.concatenate([piece.series.values for piece in pieces]))
    return levels[~np.isnan(levels)]


def _are_classes(levels: Floats) -> bool:
    return len(levels) <= _MOST_CLASSES and bool((levels % 1 == 0).all())


def _counts_rows(values: Floats) -> bool:
    values = np.sort(values[~np.isnan(values)])
    steps = np.diff(values)
    return len(steps) > 0 and bool(steps.min() >= 1 and np.mean(steps == 1) > 0.5)


def _counts_time(series: Series) -> bool:
    times, values = (array[~np.isnan(series.values)] for array in series)
    if len(times) < 2 or not np.ptp(times) or not np.ptp(values):
        return False
    return bool(np.corrcoef(times, values)[0, 1] > 0.9999)


def _require_one_unit(name: str, pieces: Sequence[Piece]) -> None:
    units = sorted({printable(piece.unit) for piece in pieces} - {""})
    mixed = next((piece for piece in pieces if piece.mixed_units), None)
    if mixed and any(read_stamp(f"1 {unit} 2000") for unit in mixed.mixed_units.split(", ")):
        raise InputError(
            f"{mixed.file.place}: a spreadsheet has turned some numbers of {quoted(name)} into "
            "dates. Give the file as it was exported, or leave this out with --exclude"
        )
    if mixed or len(units) > 1:
        raise InputError(
            f"{(mixed or pieces[0]).file.place}: {quoted(name)} is written in several units "
            f"({mixed.mixed_units if mixed else ', '.join(units)}). Export it in one unit "
            "(in Grafana, turn off 'Formatted data'), or leave it out with --exclude"
        )
