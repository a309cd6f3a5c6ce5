"""What people are told of: incidents, silent sensors, and a gateway that cannot see."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from edged.incidents.events import Priority

BLIND_AFTER_S = 60.0
"""A broker's restart is no news."""
UNHEARD = ("nothing_heard", "stalled")
"""Problems that silent streams tell of better, if there are any."""

Kind = Literal["incident", "silent", "blind"]
Key = tuple[str, ...]
Word = Literal["new", "worse", "again", "reminder", "passed", "ended"]
"""`passed` is what began and ended before it could be told."""


class Matter(NamedTuple):
    kind: Kind
    source: str
    """The gateway, and the monitor if there is one, as in `gw1 plant`."""
    name: str
    """An incident's id, or a silent stream."""
    priority: Priority
    text: str = ""

    @property
    def key(self) -> Key:
        return self.kind, self.source, self.name


def silences(
    source: str, named: Mapping[str, Priority], count: int, rest: Priority
) -> list[Matter]:
    """`count` are silent in all, and those that are not named have the priority `rest`."""
    matters = [Matter("silent", source, name, priority) for name, priority in named.items()]
    text = f"{source}: no readings from {count - len(named):,} more streams, too many to name"
    return matters + [Matter("silent", source, "", rest, text)] * (count > len(named))


class Ending(NamedTuple):
    text: str
    recovered: bool
    """Otherwise it is only no longer followed."""


NOT_WATCHED = Ending("no longer watched", recovered=False)
SET_ASIDE = Ending("shelved or paused", recovered=False)
FEWER_SILENT = Ending("fewer streams are silent", recovered=False)
WATCHING_AGAIN = Ending("watching again", recovered=True)


class Conditions(NamedTuple):
    """The matters that have no messages for their start and end, as they are at one moment."""

    present: Mapping[Key, Matter]
    ending: Callable[[Matter], Ending | None]
    """Of one that is not present. None while nothing shows that it is over."""


class Point(NamedTuple):
    """One matter, as one notice has it."""

    word: Word
    matter: Matter
    ending: Ending | None
    acknowledged: bool
    age_s: float
    revision: int


class Report(NamedTuple):
    """All that one notice has to say."""

    points: list[Point]
    left_out: int
    """Matters that had ended, and were forgotten for lack of room."""
