"""How far beyond its usual peak a lane must go, so that incidents keep to the budget."""

import math

from edged.state import Saved, Schema

AT_FIRST = 1.3
"""For a monitor that has seen no history. Real sites have needed 1 to 1.7."""
GROWTH = 0.17
"""A real lane's peak grows about as this power of the time and the streams that it is sought in."""

# An incident raises the caution by this share, and a budget's time lowers it by as much. The first
# few count for more, since the start is a guess.
_GAIN, _FIRST_GAIN = 0.04, 0.2
# Of where it began. So a run of real faults cannot blind it, nor a calm month make it jumpy.
_LEAST, _MOST = 0.6, 2.0
# An operator's word changes how much an incident counts by this much. It is no proof, since many
# acknowledge whatever comes.
_VERDICT = 0.5


class Caution(Saved):
    schema = Schema(steered="steered", incidents="incidents", allowed="allowed")

    def __init__(self, arl0: float) -> None:
        self._arl0 = arl0
        self.steered = 1.0
        """Times what it was at the start."""
        self.incidents = self.allowed = 0.0
        """Raised by G, and what the budget has allowed in the same time."""

    def step(self) -> None:
        self.allowed += 1 / self._arl0
        self._move(-1 / self._arl0)

    def count(self) -> None:
        self._move(1.0)
        self.incidents += 1

    def judge(self, real: bool) -> None:
        self._move(-_VERDICT if real else _VERDICT)

    def _move(self, incidents: float) -> None:
        gain = max(_GAIN, _FIRST_GAIN / (1 + max(self.incidents, self.allowed) / 2))
        self.steered = min(max(self.steered * math.exp(gain * incidents), _LEAST), _MOST)
