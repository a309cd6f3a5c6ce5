"""Sharing more streams than one monitor takes among several, by how their names begin."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from os.path import commonprefix

from edged.refit.roster import MOST_STREAMS

_ROOM = MOST_STREAMS * 4 // 5  # the rest is for those that are yet to speak


@dataclass
class Share:
    """One monitor's. The last has no `starts`, and takes all that the others do not."""

    starts: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)


def share_out(names: Collection[str]) -> list[Share]:
    shares = [Share()]
    for start, group in _groups(sorted(names)):
        if len(shares[-1].names) + len(group) > _ROOM:
            shares.append(Share())
        shares[-1].starts.append(start)
        shares[-1].names += group
    taken = {name for share in shares[:-1] for name in share.names}
    return [*shares[:-1], Share([], [name for name in names if name not in taken])]


def _groups(names: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield the shortest starts that few enough names have."""
    waiting = [("", names)]
    while waiting:
        start, group = waiting.pop()
        if {"*", "?"} & set(start):  # which no pattern can spell
            continue
        if len(group) <= _ROOM:
            yield start, group
            continue
        length = len(commonprefix(group)) + 1  # noqa: RUF071 (these are no paths)
        parts = groupby((name for name in group if len(name) >= length), itemgetter(slice(length)))
        waiting += reversed([(longer, list(part)) for longer, part in parts])
