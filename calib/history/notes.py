"""What the user should know about how their files were read."""

from collections.abc import Sequence

from edged.text import printable

FEW_NAMES = 3
_MOST_NOTES = 20


class Notes:
    """One line for each kind of remark, however many files or streams it is true of."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[str, str]] = {}
        self._places: dict[str, dict[str, None]] = {}
        self._names: dict[str, dict[str, None]] = {}

    def add(
        self, place: str, text: str, *, kind: str | None = None, names: Sequence[str] = ()
    ) -> None:
        """`names` are those of which the text has only the first few."""
        self._first.setdefault(kind or text, (place, text))
        self._places.setdefault(kind or text, {})[place] = None
        if len(names) > FEW_NAMES:
            self._names.setdefault(kind or text, {}).update(dict.fromkeys(names))

    def lines(self) -> dict[str, list[str]]:
        """Return each line, with the whole of any list that it cuts short."""
        lines = {}
        for kind, (place, text) in self._first.items():
            places = list(self._places[kind]) if len(self._places[kind]) > 1 else []
            where = f"{place}, ... ({len(places):,} in all)" if places else place
            lines[f"{where}: {text}."] = [*places, *self._names.get(kind, ())]
        if rest := list(lines)[_MOST_NOTES:]:
            hidden = [text for line in rest for text in (line, *lines.pop(line))]
            lines[f"... ({_MOST_NOTES + len(rest):,} notes in all)"] = hidden
        return lines


def first_few(names: Sequence[str]) -> str:
    rest = f", ... ({len(names):,} in all)" if len(names) > FEW_NAMES else ""
    return ", ".join(map(printable, names[:FEW_NAMES])) + rest


def quoted(text: str) -> str:
    """Return text from a file so that it is short, and harmless on a terminal."""
    return f"'{printable(text, 60)}'"
