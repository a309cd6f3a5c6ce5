"""What a restart carries over, and how alarms are kept whole when some of it is lost.

There are two records of an alarm: the checkpoint, and the message that the broker has retained.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from edged import messages
from edged.messages import Message
from edged.service.log import log
from edged.service.monitors import Monitors, no_silence
from edged.service.publisher import Publisher

_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError)


def snapshot(monitors: Monitors, publisher: Publisher) -> dict[str, Any]:
    return {
        "monitors": monitors.snapshot(),
        "decoders": {name: one.decoder.snapshot() for name, one in monitors.running.items()},
        "alarms": monitors.alarms(),
        "outbox": publisher.outbox.snapshot(),
        "standing": sorted(publisher.standing),
    }


def restore(
    saved: dict[str, Any], monitors: Monitors, publisher: Publisher, now: float, wall: float
) -> None:
    """Go on from a checkpoint. An open alarm that no monitor takes over is cleared."""
    try:
        publisher.outbox.restore(saved["outbox"])
        publisher.standing.update(map(str, saved["standing"]))
        monitors.restore(saved["monitors"])
        removed = saved["monitors"].keys() - monitors.running.keys()
        publisher.say([no_silence(name, wall) for name in removed], now)
        kept = monitors.alarms()
        for name, last in saved["alarms"].items():
            if name not in kept and last["state"] != "cleared":
                publisher.post(_abandoned(name, last, wall), now)
        for name in monitors.running.keys() & saved["decoders"].keys():
            monitors.running[name].decoder.restore(saved["decoders"][name])
    except _MALFORMED as error:
        log.warning("cannot use the checkpoint", cause=f"its contents are damaged ({error!r})")


def reconcile(
    retained: Mapping[str, bytes], monitors: Monitors, publisher: Publisher, now: float, wall: float
) -> None:
    """Learn from the broker what a lost or stale checkpoint missed, and end its stale alarms."""
    for topic, payload in retained.items():
        with suppress(*_MALFORMED):  # anyone may have written there
            _reconcile(topic.partition("/")[0], json.loads(payload), monitors, publisher, now, wall)


def _reconcile(
    name: str,
    theirs: dict[str, Any],
    monitors: Monitors,
    publisher: Publisher,
    now: float,
    wall: float,
) -> None:
    messages.encode(theirs)  # refuses what we could not publish again
    identity, ours = theirs["id"], monitors.alarms().get(name)
    watch = monitors.running[name].watch if name in monitors.running else None
    known = {letter.alarm_id for letter in publisher.outbox}
    known |= {alarm["id"] for alarm in (watch.view().alarms if watch else ())}
    end = None
    if theirs["state"] == "cleared":
        publisher.outbox.remove(lambda letter: letter.alarm_id == identity)
    elif identity in known:
        return
    else:
        end = _abandoned(name, theirs, wall)
    if watch and ours and _is_behind(ours, theirs, known):
        publisher.outbox.remove(lambda letter: letter.topic == f"{name}/alarm")
        watch.catch_up(ours | (end.payload if end else theirs))
        publisher.mark += 1
    elif end and ours and ours["state"] != "cleared" and end.topic not in publisher.outbox.topics:
        # The broker has gone back in time, and the end of its alarm must not hide our open one.
        publisher.post(end._replace(payload=ours), now)
    if end:
        publisher.post(end, now, first=True)


def _is_behind(ours: dict[str, Any], theirs: dict[str, Any], known: set[str]) -> bool:
    """Say whether we went on publishing after this checkpoint, as on a disk that had failed."""
    if theirs["id"] == ours["id"]:
        return bool(ours["state"] != "cleared")
    return theirs["id"] not in known and all(theirs[key] > ours[key] for key in ("step", "time"))


def _abandoned(name: str, last: dict[str, Any], wall: float) -> Message:
    log.warning("clearing an alarm whose evidence is gone", monitor=name, id=last["id"])
    return messages.cleared(name, last, round(wall, 3), "replaced")
