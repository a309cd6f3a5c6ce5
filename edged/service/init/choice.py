"""From what was heard to the sources that watch it, and what those leave out."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from edged.ingest.formats import sparkplug
from edged.ingest.source import FormatName
from edged.ingest.topics import covers
from edged.patterns import any_of
from edged.service.init import housekeeping
from edged.service.init.families import FAMILIES
from edged.service.init.scout import Scout

_MOST_BRANCHES = 8
_REPEATS = "rtl_433/*/devices/*", "repeats of rtl_433's events"


@dataclass
class Chosen:
    """One source."""

    topic: str
    format: FormatName
    labels: dict[str, None] = field(default_factory=dict)
    """The formats that were recognised on it."""
    exclude: dict[str, str] = field(default_factory=dict)
    """What each pattern stands for."""

    @property
    def usable(self) -> bool:
        return self.format != "sparkplug" or sparkplug.is_installed()


@dataclass
class Choice:
    sources: list[Chosen]
    watched: dict[str, str] = field(default_factory=dict)
    """The topic of each stream."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Why, for each stream."""


def choose(scout: Scout) -> Choice:
    has_events = any(one.format == "rtl_433" for one in scout.families.values())

    def exclusion(name: str) -> tuple[str, str] | None:
        repeats = has_events and re.match(r"rtl_433/.*/devices/", name)
        return _REPEATS if repeats else housekeeping.exclusion(name)

    idle = {name: exclusion(name) for topic in scout.topics.values() for name in topic.names}
    plain = (
        name
        for name, topic in scout.topics.items()
        if topic.family is None and not all(map(idle.get, topic.names))
    )
    choice = Choice(_sources(scout, _plain_filters(scout, plain)))
    # As in the daemon, a message goes to the first source that matches it.
    shares = defaultdict(list)
    for name, topic in scout.topics.items():
        source = next((one for one in choice.sources if covers(one.topic, name)), None)
        found = {stream: why for stream in sorted(topic.names) if (why := idle[stream])}
        choice.left_out |= {stream: why for stream, (_, why) in found.items()}
        if source:
            source.exclude |= dict(found.values())
            shares[source.topic].append(name)
    for source in choice.sources:
        _sort_out(scout, shares[source.topic], source, choice)
    for name in choice.watched:
        choice.left_out.pop(name, None)
    return choice


def _sort_out(scout: Scout, topics: list[str], source: Chosen, choice: Choice) -> None:
    """The patterns as they are written decide, so that what is shown is what is watched."""
    tests = [(any_of([pattern]).match, why) for pattern, why in source.exclude.items()]
    for topic in topics:
        for name in scout.topics[topic].names:
            if why := next((why for matches, why in tests if matches(name)), None):
                choice.left_out[name] = why
            else:
                choice.watched[name] = topic
                source.labels[scout.topics[topic].label] = None


def _sources(scout: Scout, plain_filters: Iterable[str]) -> list[Chosen]:
    sources = []
    for topic, family in sorted(scout.families.items(), key=lambda one: FAMILIES.index(one[1])):
        usual = housekeeping.USUAL_IN_ESPHOME if family.label == "ESPHome" else {}
        sources.append(Chosen(topic, family.format, {family.label: None}, dict(usual)))
    sources += (Chosen(topic, "auto", {}, dict(housekeeping.USUAL)) for topic in plain_filters)
    reached: list[Chosen] = []
    for source in sources:
        if not any(covers(one.topic, source.topic) for one in reached):
            reached.append(source)
        if covers(source.topic, "edged/name/anything"):
            source.exclude["edged/*"] = housekeeping.OWN
    return reached


def _plain_filters(scout: Scout, topics: Iterable[str]) -> list[str]:
    """The user's filters stand as given, but for `#`, which becomes the branches with sensors."""
    given = [one for one in scout.filters if one != "#"]
    if "#" not in scout.filters:
        return given
    roots = sorted({topic.partition("/")[0] for topic in topics if covers("#", topic)})
    # Beside `line1` and `line2` there will be a `line3`, and a filter has no wildcard for that.
    numbered = len({re.sub(r"[\da-fA-F]*\d[\da-fA-F]*", "0", one) for one in roots}) < len(roots)
    wide = numbered or len(roots) > _MOST_BRANCHES or any({"+", "#"} & set(one) for one in roots)
    return [*given, *(["#"] if wide else (f"{root}/#" for root in roots))]
