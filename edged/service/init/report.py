"""What was heard and what is left out, for the person at the terminal."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from edged.ingest.formats.sparkplug import HOW_TO_INSTALL
from edged.ingest.topics import covers, is_own
from edged.service.hearing import Heard, table
from edged.service.init.choice import Choice
from edged.service.init.housekeeping import OWN
from edged.service.init.scout import Scout
from edged.text import list_names
from edged.units import counted

_ROWS, _FEWEST_ROWS, _EXAMPLES, _LONGEST_EXAMPLE = 80, 8, 3, 60
_NO_READINGS = "status, commands and discovery"
_REFUSALS = {
    "": _NO_READINGS,
    "not_a_number": "text",
    "no_value": "no number in it",
    "invalid_utf8": "not text",
    "malformed": "in no known format",
    "not_finite": "NaN or infinite",
    "out_of_range": "a failure code",
    "bad_quality": "marked as bad",
    "missing_extra": "Sparkplug B, without its extra",
    "no_birth": "Sparkplug B, before its birth",
}


def heard(
    scout: Scout,
    choice: Choice,
    streams: Mapping[str, Heard],
    units: Mapping[str, str],
    duration_s: float,
) -> Iterator[str]:
    """Yield the devices and streams of each format."""
    groups: dict[str, dict[str, Heard]] = {one.label: {} for one in scout.families.values()}
    devices: dict[str, dict[str, bool]] = defaultdict(dict)  # and whether each has a stream
    for topic in scout.barren.values():
        devices[topic.label][topic.device] = False
    for name, where in choice.watched.items():
        topic = scout.topics[where]
        groups.setdefault(topic.label, {})[name] = streams[name]
        devices[topic.label][topic.device] = True
    rows = max(_FEWEST_ROWS, _ROWS // max(1, sum(len(x) > _FEWEST_ROWS for x in groups.values())))
    for label, group in sorted(groups.items()):
        found = sorted(filter(None, devices[label]))
        yield ""
        named = f" ({list_names(found, 5)})" if found else ""
        yield f"{label}: {counted(len(found), 'device')}{named}, {counted(len(group), 'stream')}"
        lines = table(group, duration_s, lambda one: units.get(one, ""), rows)
        yield from (f"  {line}" for line in lines)
        if quiet := [one for one in found if not devices[label][one]]:
            yield f"  No reading yet from {list_names(quiet)}."


def left_out(scout: Scout, choice: Choice) -> Iterator[str]:
    reasons = defaultdict(list)
    for name, why in choice.left_out.items():
        reasons[why].append(name)
    for name, topic in scout.barren.items():
        why = _REFUSALS.get(topic.refusal, topic.refusal.replace("_", " "))
        reasons[OWN if is_own(name) else why].append(name)
    if reasons or scout.passed_over:
        yield from ("", "Left out:")
    if keys := [key for key, _ in scout.passed_over.most_common()]:
        yield f"  devices' housekeeping and totals: {list_names(keys, 12)}"
    for why, names in sorted(reasons.items()):
        yield f"  {why}: {list_names(sorted(names), _EXAMPLES, longest=_LONGEST_EXAMPLE)}"


def advice(scout: Scout, choice: Choice, streams: Mapping[str, Heard]) -> Iterator[str]:
    live = [name for name, topic in (scout.topics | scout.barren).items() if topic.live]
    filters = [one.topic for one in choice.sources if one.usable]
    if quiet := [one for one in filters if not any(covers(one, topic) for topic in live)]:
        yield (
            f"Nothing new arrived on {list_names(quiet)}, and edged will say so until it does. If "
            "no slow sensor is there, remove that source, or check the broker's access list."
        )
    if not all(streams[name].count for name in choice.watched):
        yield '"retained" is a value kept by the broker. Its stream joins with its next reading.'
    yield "A device that speaks later is watched too, if it is under a topic in the file."
    for source in {one.usable: one for one in choice.sources if one.format == "sparkplug"}.values():
        yield (
            "Most Sparkplug B nodes name their metrics only when they start. Restart them once "
            "edged runs, or let it ask them: remove the # before request_rebirth."
            if source.usable
            else f"{HOW_TO_INSTALL}. Then run this again with --force."
        )
