"""What the user should know about how their files were read."""

from collections.abc import Iterator

from edged.text import printable

_MOST_NOTES, _MOST_LISTED = 20, 10


class Notes:
    """One line for each kind of remark, however many files or streams it is true of."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[str, str]] = {}
        self._places: dict[str, set[str]] = {}

    def add(self, place: str, text: str, *, kind: str | None = None) -> None:
        self._first.setdefault(kind or text, (place, text))
        self._places.setdefault(kind or text, set()).add(place)

    def lines(self) -> list[str]:
        lines = []
        for kind, (place, text) in self._first.items():
            others = len(self._places[kind]) - 1
            lines.append(f"{place}{f' (and {others:,} more)' if others else ''}: {text}.")
        if len(lines) > _MOST_NOTES:
            lines[_MOST_NOTES:] = [f"{len(lines) - _MOST_NOTES:,} more notes are not shown."]
        return lines


def quoted(text: str) -> str:
    """Return text from a file so that it is short, and harmless on a terminal."""
    return f"'{printable(text, 60)}'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(lines: list[str]) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:_MOST_LISTED])
    if len(lines) > _MOST_LISTED:
        yield f"  and {len(lines) - _MOST_LISTED:,} more"
