"""The payload of `status` while the daemon runs."""

import math
from collections.abc import Mapping, Sequence

from edged import __version__
from edged.messages import Payload
from edged.service.health.problems import Problem, is_healthy
from edged.service.tally import Tally
from edged.units import format_time


def online(
    wall: float,
    instance: str,
    problems: Sequence[Problem],
    tally: Tally,
    unsent: Mapping[str, int],
    monitors: Mapping[str, Payload],
    learning: Mapping[str, Payload],
) -> Payload:
    problems = [one for one in problems if one.cause != "not_connected"]
    return {
        "state": "online",
        "time": format_time(math.floor(wall)),
        "version": __version__,
        "instance": instance,
        "healthy": is_healthy(problems),
        "problems": [one.payload for one in problems],
        "received": tally.received,
        "readings": tally.readings,
        "dropped": dict(tally.dropped),
        "unsent": unsent,
        "monitors": monitors,
    } | ({"learning": learning} if learning else {})
