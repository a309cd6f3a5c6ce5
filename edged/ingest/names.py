"""What a stream is called: alike in a payload, a recording and a bundle, and by its own id."""

import re
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from edged.ingest.limits import LONGEST_NAME

_MOST_TRIED = 4
_INVISIBLE = re.compile("[\0\ufeff]")
_RETURN = re.compile("\r\n?")
_WORD_MARKS = re.compile(r"[-_ ]")
_THING = "(sensor|probe|tag|point|node|item|metric|variable|channel|meter|device)"
_ID_KEYS = tuple(
    map(
        re.compile,
        (
            f"{_THING}id",
            "id|uid|mac|address|addr|serial(number)?|deveui",
            f"{_THING}?name|{_THING}",
        ),
    )
)
"""The best first."""


def canonical(name: str) -> str:
    """Return a name as it comes back from a table, whose reader tidies blanks and line ends."""
    return _RETURN.sub("\n", _INVISIBLE.sub("", name)).strip()


class Either(NamedTuple):
    """Two names of one sensor, or two spellings of a part of its name.

    `other` is mostly what release 0.1.0 called it. A monitor that has only that one goes on using
    it, so that no bundle or checkpoint loses its streams.
    """

    own: str
    other: str
    prefer_other: bool = False
    """Which of them it is for a monitor that has neither."""

    def below(self, stem: "Either") -> "Either":
        """Return the whole names. An empty spelling adds no level."""
        return Either(
            f"{stem.own}/{self.own}" if self.own else stem.own,
            f"{stem.other}/{self.other}" if self.other else stem.other,
            self.prefer_other or stem.prefer_other,
        )


def item_ids(items: Sequence[Any], times: Sequence[Hashable] = ()) -> tuple[str, ...]:
    """Return the key that tells a list's objects apart, then their levels of a name; or nothing.

    If they have `times`, an id may come again at another.
    """
    if not (items and all(type(item) is dict for item in items)):
        return ()
    for key in _id_keys(tuple(items[0])):
        levels = [_level(key, item.get(key)) for item in items]
        distinct = set(zip(levels, times, strict=True) if times else levels)
        if all(levels) and len(distinct) == len(items):
            return key, *levels
    return ()


def _id_keys(keys: tuple[object, ...]) -> list[str]:
    ranked = [(_rank(key), key) for key in keys if type(key) is str and len(key) < 20]
    return [key for rank, key in sorted(ranked) if rank >= 0][:_MOST_TRIED]


@lru_cache(maxsize=1024)
def _rank(key: str) -> int:
    word = _WORD_MARKS.sub("", key.lower())
    return next((rank for rank, one in enumerate(_ID_KEYS) if one.fullmatch(word)), -1)


def _level(key: str, value: object) -> str:
    # A number under a word such as `meter` or `probe` may be what was measured.
    is_number = type(value) is int and (_rank(key) < 2 or key.lower() == "channel")
    if not (is_number or type(value) is str):
        return ""
    text = str(value)[: LONGEST_NAME + 1]
    return f"{key}={text}" if text.isdigit() else text  # never to be taken for a position
