"""Empty lines, which are taken out of the text before any is split into cells."""

import re
from array import array
from bisect import bisect_right

_RUN = re.compile(rb'\n(?>(?>[ \t,;|]|"")*+\n)++')
# A longer run is no part of a quoted cell, whatever a stray quote before it suggests.
_LONGEST_QUOTED = 256


class EmptyLines:
    """Remembers where each run of them was, so that a message can give a line's true number."""

    def __init__(self) -> None:
        self._kept = self._quotes = 0
        self._kept_before, self._removed = array("q", [0]), array("q", [0])

    def without(self, block: bytes) -> bytes:
        """Return the file's next block of lines without those that have no cell filled."""
        text, done, counted = b"\n" + block, 1, 0
        kept = bytearray()
        for run in _RUN.finditer(text):
            start, end = run.start() + 1, run.end()
            self._quotes, counted = self._quotes + text.count(b'"', counted, start), start
            if self._quotes % 2 and end - start <= _LONGEST_QUOTED:
                continue
            kept += text[done:start]
            self._kept += text.count(b"\n", done, start)
            self._kept_before.append(self._kept)
            self._removed.append(self._removed[-1] + text.count(b"\n", start, end))
            done = end
        self._kept += text.count(b"\n", done)
        self._quotes += text.count(b'"', counted)
        return block if done == 1 else bytes(kept) + text[done:]

    def number_of(self, line: int) -> int:
        """Return the number in the file of a line that was kept. Both count from 1."""
        return line + self._removed[bisect_right(self._kept_before, line - 1) - 1]
