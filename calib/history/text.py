"""A column of text, kept as its distinct words."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from calib.history.cells import read_cell

Codes = NDArray[np.uint32]


class Text(NamedTuple):
    """Row `i` has the text `words[codes[i]]`. A word may be listed more than once."""

    words: pl.Series
    codes: Codes

    def at(self, row: int) -> str:
        return str(self.words[int(self.codes[row])])

    def has(self, pattern: str) -> NDArray[np.bool_]:
        """Return for each row whether a regular expression is found in it."""
        return self.words.str.contains(pattern).to_numpy()[self.codes]

    def sample(self) -> list[str]:
        """Return the text of rows from all over the column, without the gaps."""
        filled = np.flatnonzero((self.words != "").to_numpy()[self.codes])
        texts = self.words.gather(self.codes[filled[:: len(filled) // 64 + 1]])
        return [text for text in texts if not np.isnan(read_cell(text).value)]


def coded(cells: pl.Series) -> Text:
    """Return the distinct texts in order of appearance, and each cell's index among them."""
    cells = cells.fill_null("")
    words = cells.unique(maintain_order=True)
    if len(words) == len(cells):
        return Text(words, np.arange(len(cells), dtype=np.uint32))
    indexes = pl.int_range(len(words), dtype=pl.UInt32, eager=True)
    return Text(words, cells.replace_strict(words, indexes).to_numpy())
