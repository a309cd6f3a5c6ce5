"""What the text of one cell means: a number, a gap, or neither."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from edged.ingest.readings import LARGEST_VALUE

UNREADABLE = math.inf
"""Stands for text that is no number, until a stream's cells are counted."""

_GAP = re.compile(
    r"[-?.*]{0,3}|[-+]?(nan|inf|infinity|∞)|[<(]?(n/?a|null)[>)]?|n\.a\.|k\.a\.|nat|\\n|nil|none"
    r"|undefined|missing|unavailable|unknown|offline|err(or)?|invalid|no ?(data|value|sample)"
    # What historians write, and then spreadsheets.
    r"|bad( input| value)?|i/o timeout|comm fail|calc failed|shutdown|intf shut|pt created"
    r"|scan off|not connect|(over|under) range|#+|#[\w/]+[!?]?"
)
_SWITCH = {
    **dict.fromkeys(("on", "true", "yes", "open", "wahr", "vrai", "verdadero", "ein"), 1.0),
    **dict.fromkeys(("off", "false", "no", "closed", "falsch", "faux", "falso", "aus"), 0.0),
}
_NEGATIVE = re.compile(r"^\(([\d., ]+)\)$|^([\d., ]+)-$")
_PLAIN_SIGNS = str.maketrans("−–—’", "---'")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)"
    r"(?P<digits>[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<power>e[-+]?\d+)?"
    r" ?(?P<unit>(?:[^\W\d_]|[°%‰€$£])(?:[^\d\s,;:|\t]|(?<=m)[23]|(?<=°) ){0,11})?",
    re.IGNORECASE,
)
_PROVES = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{3})+)\.\d*|[1-9]\d{0,2}(,\d{3}){2,}"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+),\d*|[1-9]\d{0,2}(\.\d{3}){2,}"),
}
_OPEN = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


class Cell(NamedTuple):
    value: float
    """NaN for a gap, and UNREADABLE for text."""
    unit: str = ""
    proves: str | None = None
    """The decimal mark, `point` or `comma`, if the number can be read with only one of them."""
    open: bool = False
    """Whether it is spelled like 1,234 or 1.234, so that its value hangs on the decimal mark."""


@lru_cache(maxsize=1 << 16)
def read_cell(text: str, decimal: str | None = None) -> Cell:
    """Read a cell. Without `decimal`, a lone point or comma is taken for the decimal mark."""
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS).strip(" \t\n\"'")
    word = text.lower()
    if _GAP.fullmatch(word):
        return Cell(math.nan)
    if word in _SWITCH:
        return Cell(_SWITCH[word])
    number = _NUMBER.fullmatch(text) or _NUMBER.fullmatch(_NEGATIVE.sub(r"-\1\2", text))
    if number is None:
        return Cell(UNREADABLE)

    digits, power, unit = number["digits"], number["power"] or "", number["unit"] or ""
    is_open = not power and _OPEN.fullmatch(digits) is not None
    digits = digits.replace(" ", "").replace("'", "")
    proves = None
    if is_open:
        mark = decimal or ("comma" if "," in digits else "point")
    elif digits.isdecimal():
        mark = "point"
    elif proves := next((mark for mark, form in _PROVES.items() if form.fullmatch(digits)), None):
        mark = proves
    else:
        return Cell(UNREADABLE)
    value = float(number["sign"] + digits.translate(_TO_PYTHON[mark]) + power)
    return Cell(value if abs(value) < LARGEST_VALUE else math.nan, unit, proves, is_open)
