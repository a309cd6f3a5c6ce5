"""MQTT topic filters, and the topics that are edged's own."""

import re
from collections.abc import Iterable

OWN_ID = "edged_"
"""Starts the ids under which edged publishes in other products' topic trees."""

_OWN = re.compile(
    r"edged/[^/]+/(?:status|fleet|check|[^/]+/(?:stat|incidents?|alarm|silent|cmd|reply))"
    rf"|.+/{OWN_ID}[^/]+/[^/]+/config"
    rf"|[^/]+(?:/[^/]*){{4}}/a/{OWN_ID}[^/]+"
    rf"|[^/]+(?:/[^/]*){{2}}/service/{OWN_ID}[^/]+/status/health"
)
_LONGEST_TOPIC_BYTES = 65_535


def is_own(topic: str) -> bool:
    """Say whether this or any other edged daemon publishes on a topic."""
    return _OWN.fullmatch(topic) is not None


def check_filter(topic_filter: str) -> str:
    """Return a filter that a broker will accept, or raise a ValueError."""
    if not 0 < len(topic_filter.encode()) <= _LONGEST_TOPIC_BYTES or "\0" in topic_filter:
        raise ValueError('give a topic or a filter, such as "plant/#"')
    if topic_filter.startswith("$share/"):
        raise ValueError("a shared subscription would hide readings from edged; remove $share/…/")
    levels = topic_filter.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise ValueError(
            f"{topic_filter!r} is not an MQTT filter; + and # must each fill a whole level, "
            'and # must be the last, as in "plant/+/temp" or "plant/#"'
        )
    return topic_filter


def covers(topic_filter: str, other: str) -> bool:
    """Say whether a filter matches a topic, or every topic that another filter matches."""
    if other.startswith("$") and topic_filter.startswith(("+", "#")):
        return False
    ours, theirs = topic_filter.split("/"), other.split("/")
    for place, level in enumerate(ours):
        if level == "#":
            return True
        if place == len(theirs) or theirs[place] == "#" or level not in ("+", theirs[place]):
            return False
    return len(ours) == len(theirs)


def narrowed(topic_filter: str, other: str) -> str:
    """Return the filter for the topics that two filters both match. There must be some."""
    ours, theirs = topic_filter.split("/"), other.split("/")
    levels: list[str] = []
    for place, (our, their) in enumerate(zip(ours, theirs, strict=False)):
        if "#" in (our, their):
            return "/".join([*levels, *(theirs if our == "#" else ours)[place:]])
        levels.append(their if our == "+" else our)
    return "/".join(levels)


def without_covered(filters: Iterable[str]) -> list[str]:
    """Leave out filters that others cover, as a broker may send a message once for each."""
    unique = list(dict.fromkeys(filters))
    wild = [one for one in unique if "+" in one or "#" in one]
    return [one for one in unique if not any(by != one and covers(by, one) for by in wild)]
