"""All that keeps the gateway from being simply normal, worst first."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from edged.service.health.tones import TONES, Tone
from edged.service.web.screens.parts import count_states
from edged.service.web.status import Health
from edged.units import counted
from edged.view import StreamState, View


class Finding(NamedTuple):
    tone: Tone
    text: str
    monitor: str | None = None
    streams: StreamState | None = None
    """The state of the streams that it is about."""
    fix: str = ""
    gateways: int = 0
    """In place of a text: so many of the fleet have this tone."""


def findings(health: Health, now: float) -> list[Finding]:
    """There is always one, and the first speaks for the whole gateway."""
    views = health.status.monitors
    found = [finding for view in views for finding in of_monitor(health, now, view)]
    found += (
        Finding("ok" if one.is_harmless else "problem", one.text, fix=one.fix)
        for one in health.problems(now)
        if one.cause != "paused"
    )
    if (fleet := health.fleet(now)) is not None:
        found += _of_fleet(Counter(one.tone for one in fleet))
    elif not views:
        found.append(Finding("blind", "Nothing is watched.", fix="add a [[monitor]]"))
    return sorted(found, key=lambda one: TONES.index(one.tone))


def of_monitor(health: Health, now: float, view: View) -> list[Finding]:
    counts = count_states(health, now, view)
    found = [*_of_incidents(view), *_of_sight(view, counts, health.is_cut_off(view, now))]
    if not found:
        unwatched = counts.total() - counts["normal"]
        among = f"the {counts['normal']:,} of its" if unwatched else "its"
        text = f"No change is found in {among} {counted(counts.total(), 'stream')}"
        found.append(Finding("ok", f"{text} that can be watched now." if unwatched else f"{text}."))
    found.sort(key=lambda one: TONES.index(one.tone))
    return [one._replace(monitor=view.name) for one in found]


def _of_fleet(counts: Counter[Tone]) -> Iterator[Finding]:
    if not counts:
        yield Finding("waiting", "No gateway has been heard yet.")
    yield from (Finding(tone, "", gateways=count) for tone, count in counts.items())


def _of_incidents(view: View) -> Iterator[Finding]:
    if count := sum(not record["cleared"] for record in view.incidents):
        text = f"{count:,} incidents are open." if count > 1 else "An incident is open."
        yield Finding("alarm", text, streams="incident")


def _of_sight(view: View, counts: Counter[StreamState], cut_off: bool) -> Iterator[Finding]:
    def share(state: StreamState) -> str:
        verb = "is" if counts[state] == 1 else "are"
        return f"{counts[state]:,} of {counted(counts.total(), 'stream')} {verb}"

    seen = counts["normal"] + counts["incident"]
    if cut_off:
        yield Finding("blind", "Its readings do not arrive, so a change would be missed.")
    if counts["silent"]:
        tone: Tone = "partly" if seen or counts["learning"] else "blind"
        yield Finding(tone, f"{share('silent')} silent.", streams="silent")
    if view.paused:
        yield Finding("paused", "It is paused, and watches nothing.", fix="send it resume")
    elif counts["paused"]:
        yield Finding("paused", f"{share('paused')} paused.", streams="paused")
    if counts["shelved"]:
        yield Finding("shelved", f"{share('shelved')} shelved.", streams="shelved")
    if cut_off or view.paused:
        return
    if not view.heard or not counts:
        text = view.learning["text"] if view.learning and not counts else "No reading has come yet."
        yield Finding("waiting", text, fix="if this lasts, run `edged check`")
    elif counts["learning"] + counts["waiting"] > seen:
        if counts["learning"]:
            text = f"{share('learning')} still being learnt, and not watched yet."
            yield Finding("learning", text, streams="learning")
        if counts["waiting"]:
            text = f"{share('waiting')} yet to send a reading."
            yield Finding("waiting", text, streams="waiting")
    elif counts["off"] and not seen:
        yield Finding("waiting", f"{share('off')} switched off.", streams="off")
