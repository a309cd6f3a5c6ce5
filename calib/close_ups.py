"""Each incident's curves, taken as it happens, since older frames are thinned."""

import math
from collections import Counter
from dataclasses import dataclass, field

from edged.curves import SPAN_S, Curve, Curves, Frame, around, curves_of, cut, merged
from edged.messages import Payload
from edged.units import parse_time

MOST_INCIDENTS, MOST_STREAMS = 200, 12


@dataclass
class CloseUp:
    turn: int
    """How many incidents its cause had raised before."""
    names: list[str] = field(default_factory=list)
    frames: tuple[Frame, ...] = ()
    since: float = math.inf

    def curves(self) -> dict[str, Curve]:
        return dict(zip(self.names, curves_of(self.frames, self.names), strict=True))


class CloseUps:
    """With too many incidents, each stream's first ones are kept, so that every kind shows."""

    def __init__(self, period_s: float) -> None:
        self.curves = Curves(period_s)
        self.kept: dict[str, CloseUp] = {}
        """By the incident's id."""
        self._raised: Counter[str] = Counter()
        self._due: dict[str, float] = {}
        """When each must be looked at again, if no message comes."""
        self._cleared: set[str] = set()
        self._next = math.inf

    def hear(self, message: Payload, time: float) -> None:
        """Take an `incident` message, after the curves have taken its step."""
        identity, streams = message["id"], message["streams"]
        if message["state"] == "raised":
            self._admit(identity, streams[0]["name"])
        if (one := self.kept.get(identity)) is None:
            return
        named = {stream["name"]: since_of(stream) for stream in streams}
        one.names = [*dict.fromkeys([*one.names, *named])][:MOST_STREAMS]
        one.since = min([one.since, *(named[name] for name in one.names if name in named)])
        self._take(identity, time)
        if message["state"] == "cleared":
            self._cleared.add(identity)
            self._due[identity] = around(one.since, time, self.curves.period_s)[1]
        self._next = min(self._next, self._due[identity])

    def step(self, time: float, *, last: bool) -> None:
        if time >= self._next or last:
            for identity in [key for key, due in self._due.items() if due <= time or last]:
                self._take(identity, time)
            self._next = min(self._due.values(), default=math.inf)

    def _admit(self, identity: str, cause: str) -> None:
        self.kept[identity] = CloseUp(self._raised[cause])
        self._raised[cause] += 1
        if len(self.kept) > MOST_INCIDENTS:
            dropped = max(reversed(self.kept), key=lambda key: self.kept[key].turn)
            del self.kept[dropped]
            self._due.pop(dropped, None)

    def _take(self, identity: str, time: float) -> None:
        one, due = self.kept[identity], self._due.pop(identity, time)
        cleared = identity in self._cleared
        start = around(one.since, time, self.curves.period_s)[0]
        end = due if cleared else time
        one.frames = merged(one.frames, cut(self.curves.frames(), one.names, start, end))
        if not cleared:
            # At twice its age, so that a long incident has about as many points as a short one.
            self._due[identity] = time + min(time - start, SPAN_S / 2)


def since_of(stream: Payload) -> float:
    return parse_time(stream["since"])
