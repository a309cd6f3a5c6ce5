"""Many cells to numbers at once, under the one decimal mark of their file."""

import numpy as np
import polars as pl

from calib.history.cells import read_cell
from calib.history.notes import Notes, quoted
from calib.history.text import Codes, coded
from edged.errors import InputError
from edged.ingest.readings import LARGEST_VALUE
from edged.kernels.arrays import Floats

_MOST_UNITS = 255
_EVIDENCE_CELLS = 2000
_OPEN = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}(\s*[^\d.,e\s].*)?$"


class Numbers:
    """Reads the numbers of one file. The first that shows the decimal mark settles it."""

    def __init__(self, place: str, decimal: str | None, *, commas_separate: bool) -> None:
        self.units = [""]
        self._place = place
        self._given = decimal is not None
        self._mark = decimal
        self._commas_separate = commas_separate
        self._open_before_mark: dict[str, str] = {}
        self._open: str | None = None
        self._contrary: str | None = None
        self._short_integers = self._long_integers = False

    def read(self, cells: pl.Series) -> tuple[Floats, Codes | None]:
        """Return each cell's value, and its index in `units` if any cell has a unit."""
        if self._mark is None:
            self._look_for_mark(cells)
        values = self._cast(cells)
        if values.null_count() > cells.null_count():
            cells = cells.str.strip_chars()
            values = self._cast(cells)
        result = values.to_numpy(writable=True)
        result[np.abs(result) >= LARGEST_VALUE] = np.nan
        if values.null_count() == cells.null_count():
            return result, None

        odd = (values.is_null() & cells.is_not_null()).arg_true()
        words, codes = coded(cells.gather(odd))
        meanings, units = zip(*map(self._read_odd, words), strict=True)
        result[odd.to_numpy()] = np.array(meanings)[codes]
        if not any(units):
            return result, None
        unit_codes = np.zeros(len(result), np.uint32)
        unit_codes[odd.to_numpy()] = np.array(units)[codes]
        return result, unit_codes

    def finish(self, notes: Notes) -> None:
        """Refuse a file whose numbers could be out by a factor of 1,000."""
        if self._given:
            return
        fix = "give --decimal point or --decimal comma"
        if self._open and self._contrary:
            raise InputError(
                f"{self._place}: both points and commas are used as decimal marks (as in "
                f"{quoted(self._contrary)}), so {quoted(self._open)} can be read two ways; {fix}"
            )
        for mark, example in self._open_before_mark.items():
            if mark == self._mark:
                continue
            # Whole numbers that all stay below 1,000 suggest that the larger ones are grouped.
            grouped = self._short_integers and not self._long_integers
            if self._mark or grouped or self._commas_separate or len(self._open_before_mark) > 1:
                raise InputError(
                    f"{self._place}: the {mark} in {quoted(example)} can be a decimal mark or "
                    f"separate thousands; {fix}"
                )
            other = "comma" if mark == "point" else "point"
            notes.add(
                self._place,
                f"the {mark} in {quoted(example)} was read as the decimal mark; if it separates "
                f"thousands, give --decimal {other}",
                kind=f"decimal {mark}",
            )

    def _cast(self, cells: pl.Series) -> pl.Series:
        if self._mark == "comma":
            # Spoiling the points leaves such cells to `read_cell`.
            cells = cells.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
        elif self._mark is None and not self._commas_separate:
            cells = cells.str.replace(r"^([-+]?\d+),(\d+)$", "$1.$2")
        return cells.cast(pl.Float64, strict=False)

    def _read_odd(self, text: str) -> tuple[float, int]:
        cell = read_cell(text, self._mark)
        if cell.open:
            self._open = text
        elif cell.proves and self._mark and cell.proves != self._mark:
            self._contrary = text
            if "." in text and "," in text:
                self._open = self._open or text.partition(",")[0]
        if cell.unit not in self.units and len(self.units) < _MOST_UNITS:
            self.units.append(cell.unit)
        return cell.value, self.units.index(cell.unit) if cell.unit in self.units else 0

    def _look_for_mark(self, cells: pl.Series) -> None:
        marked = cells.filter(cells.str.contains_any([".", ","]))
        if self._commas_separate and marked.str.contains(r"^[^,]*\d\.\d[^,]*$").any():
            self._mark = "point"
            return
        marked = marked.str.strip_chars()
        is_open = marked.str.contains(_OPEN)
        telling = marked.filter(~is_open)
        sample = telling.gather_every(len(telling) // _EVIDENCE_CELLS + 1)
        votes = [mark for text in sample if (mark := read_cell(text).proves)]
        if votes:
            self._mark = max(("point", "comma"), key=votes.count)
            return
        for mark, sign in (("point", "."), ("comma", ",")):
            examples = marked.filter(is_open & marked.str.contains(sign, literal=True))
            if len(examples):
                self._open_before_mark.setdefault(mark, examples[0])
        if not self._commas_separate:
            self._short_integers |= cells.str.contains(r"^ *-?\d{2,3} *$").any()
            self._long_integers |= cells.str.contains(r"^ *-?\d{4,8} *$").any()
