"""What a command says, with its lists kept whole: a terminal cuts them, and a page folds them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from edged.text import printable

NAMES_IN_LINE = 5
_ITEMS_IN_LIST = 8
_LONGEST_NAME = 1000


@dataclass(frozen=True)
class Line:
    text: str
    names: Sequence[str] = ()
    """They follow the text, after a colon."""
    items: Sequence["Line"] = ()
    """They go below it."""
    aside: bool = False
    """Left out where lists are cut."""


def spelled(lines: Iterable[Line], *, whole: bool) -> Iterator[str]:
    for line in lines:
        if line.aside and not whole:
            continue
        yield f"{line.text}: {_names(line.names, whole)}." if line.names else line.text
        items = line.items if whole else line.items[:_ITEMS_IN_LIST]
        yield from (f"  {text}" for text in spelled(items, whole=whole))
        if len(items) < len(line.items):
            yield f"  ... ({len(line.items):,} in all)"


def printed(lines: Sequence[Line], how_to_see_all: str, *, whole: bool) -> list[str]:
    """Return the lines for a terminal. If a list was cut, the last says where it is whole."""
    texts = list(spelled(lines, whole=whole))
    if not whole and any(map(_is_cut, lines)):
        texts.append(f"Some lists are cut short. To see them whole, {how_to_see_all}")
    return texts


def _is_cut(line: Line) -> bool:
    if line.aside:
        return False
    too_many = len(line.names) > NAMES_IN_LINE or len(line.items) > _ITEMS_IN_LIST
    return too_many or any(item.aside or _is_cut(item) for item in line.items)


def _names(names: Sequence[str], whole: bool) -> str:
    if whole:
        return ", ".join(printable(name, _LONGEST_NAME) for name in names)
    first = ", ".join(map(printable, names[:NAMES_IN_LINE]))
    return f"{first}, ... ({len(names):,} in all)" if len(names) > NAMES_IN_LINE else first
