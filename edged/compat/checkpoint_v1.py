"""From a checkpoint of version 1 to version 2. An open alarm becomes one incident with its id.

Version 1 stored tables whose rows were known by their place. A key that becomes None starts afresh.
"""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from edged.incidents.events import NAMED
from edged.model.relearning import LEARNT, SETTLING
from edged.units import parse_time

Old = dict[str, Any]
New = dict[str, Any]

_OLD_SETTLING = 30  # of a fitted bundle's streams, after `accept`
_STREAMS_OF_AN_ALARM = ("name", "w", "change", "since")


def files(folder: Path, name: str) -> list[Path]:
    """Return the files that release 0.1.0 keeps, newest first. They are read and never changed."""
    return [folder / f"{name}.{ending}" for ending in ("new", "checkpoint", "previous")]


def migrate(old: Old) -> New:
    """The alarm messages that had not been delivered become the journal's first entries."""
    entries = []
    for topic, payload, *_ in old["outbox"]:
        incident = json.dumps(_incident(json.loads(payload)), separators=(",", ":")).encode()
        entries += [[None, topic, payload], [None, topic.replace("/alarm", "/incident"), incident]]
    return {
        "monitors": {name: _watch(state) for name, state in old["monitors"].items()},
        "decoders": old["decoders"],
        "journal": {"last": 0, "delivered": 0, "entries": entries},
        "standing": old["standing"],
    }


def engine_of_monitor(state: Old) -> New:
    """Take the snapshot of a `Monitor`, of either version."""
    if "last_named" not in state:
        return state
    return _engine(state, None, state["detector"]["evidence"]["scorer"].get("time", 0.0), False)


def _watch(old: Old) -> New:
    reporter = old["reporter"]
    alarm, time = reporter["alarm"], reporter["time"]
    raised = (one["time"] for one in old["alarms"] if alarm and one["id"] == alarm["id"])
    is_open = alarm is not None and alarm["state"] != "cleared"
    incident = _incident(alarm, next(raised, None)) if is_open else None
    return {
        "fingerprint": old["fingerprint"],
        "clock": old["clock"],
        "streams": old["names"],
        "aligner": _aligner(old["aligner"], time) if old["clock"] == "payload" else old["aligner"],
        "reporter": {
            "engine": _engine(reporter["monitor"], incident, time or 0.0, reporter["paused"]),
            "active": reporter["result"][3],
            "time": time,
            "said": {
                "open": {incident["id"]: incident} if incident else {},
                "alarm": alarm,
                "silent": reporter["silent"],
            },
            **{key: reporter[key] for key in ("silent_slots", "silence", "runs")},
        },
    }


def _incident(alarm: Old, raised: str | None = None) -> New:
    streams = [
        {key: one[key] for key in _STREAMS_OF_AN_ALARM} | {"value": None, "expected": None}
        for one in alarm["streams"]
    ]
    return alarm | {"streams": streams, "priority": "normal", "raised": raised or alarm["time"]}


def _aligner(old: Old, time: float | None) -> New:
    """The devices' clocks had no arrival times, so they vote again when they next speak."""
    line = old["timeline"]
    origin, first, _, _, begun = line["span"]
    last = first - 1 if begun else None
    taken = line["closed"][0][0] - 1 if line["closed"] else last
    # With no time at all, the next reading sets it.
    stepped = -math.inf if time is None else time
    newest = max([stepped, *(float(times.max()) for *_, times in line["rows"])])
    return {
        "timeline": line | {"span": [last, taken, max(0, first - origin)]},
        "plant": {
            "said": [],
            "heard": [],
            "clock": [newest, 0.0],
            "gateway": [math.inf, 0.0],
            "pace": [],
        },
        "times": [newest, newest, newest, -math.inf],
        "held": old["held"],
        "queued": [],
    }


def _engine(monitor: Old, incident: New | None, time: float, paused: bool) -> New:
    detector, alarm = monitor["detector"], monitor["alarm"]
    old, step = detector["evidence"], detector["step"]
    named = alarm["diagnosis"]["named"] if alarm else np.zeros(old["w"].size, np.bool_)
    streams = _streams(alarm, np.flatnonzero(named))
    raised_at = alarm["raised_at"] if alarm else 0
    raised_time = parse_time(incident["raised"]) if incident else time
    steps = dict.fromkeys(("raised", "began", "spread", "worsened"), raised_at) | {
        "told": step,
        "looked": step,
    }
    one = {
        "id": incident["id"] if incident else f"{raised_at:016x}",
        "state": "open",
        "priority": "normal",
        "acknowledged": None,
        "spreading": False,
        "raised_time": raised_time,
        "steps": steps,
        "streams": streams,
        "told": streams,
    }
    pause = {"command": "pause", "until": math.inf, "time": time}
    pause |= dict.fromkeys(("incident", "by", "note"))
    return {
        "step": step,
        "time": time,
        "g": detector["g"],
        "model": _fitted(old, named) if "blame" in old else _unfitted(old["scorer"]),
        "detector": {
            "evidence": _evidence(old),
            "statistic": detector["global"],
            **{key: detector[key] for key in ("presence", "busy", "busy_steps")},
        },
        "incidents": {"open": [one] if alarm else [], "faults": None, "adoption": None},
        "alarm": {"open": alarm is not None, "raised_at": raised_at, "told": streams},
        "shelf": {"pause": pause if paused else None, "streams": {}},
    }


def _streams(alarm: Old | None, index: Any) -> New:
    def column(key: str) -> Any:
        return alarm["diagnosis"][key][index] if alarm else index

    unknown = np.full(index.size, np.nan)
    return {
        "index": index,
        **{key: column(key) for key in ("w", "change", "since")},
        "nearest": column("change"),
        "value": unknown,
        "expected": unknown,
        "reason": np.full(index.size, NAMED),
        "left": np.zeros_like(index),
    }


def _evidence(old: Old) -> New:
    recent = old["recent"].reshape(len(old["recent"]), -1, old["w"].size)
    new = {"w": old["w"], "local": old["state"], "recent": recent, "row": old["row"]}
    if "blame" not in old:
        return new
    lanes = {"lanes_w": old["lanes_w"], "blame": {"jumpiness": old["blame"]["jumpy"]}}
    return new | lanes | {"witness": None, "ties_broken": old["scorer"]["steps"]}


def _unfitted(old: Old) -> New:
    new: New = dict.fromkeys(("pinned", "reading", "repeats", "level", "spread", "relearning"))
    if "past" in old:
        return new | {"references": old["past"], "counts": old["counts"], "seed": old["seed"]}
    if old["relearnt"]:
        counts, means, squares = old["moments"]
        spread = np.sqrt((squares + 1) / np.maximum(counts - 2, 1))
        relearning = _relearning(np.where(counts < SETTLING, 0, counts), 0.0)
        new |= {"level": means, "spread": spread, "relearning": relearning}
    return new | {"relearnt": old["relearnt"]}


def _fitted(evidence: Old, named: Any) -> New:
    old, creep = evidence["scorer"], evidence["creep"]
    reading, waited, repeats, strayed = old["intake"]["kept"]
    level, spread, home, home_spread, away = old["tracker"]["kept"].copy()
    # The alarm's streams go back to the baseline that they had before it.
    lanes = np.tile(named, len(level) // len(named))
    level[lanes], spread[lanes] = home[lanes], home_spread[lanes]
    learning, relearning = old["relearning"], None
    if learning["active"]:
        settled = np.tile(learning["readings"], len(level) // len(named)) >= _OLD_SETTLING
        relearning = _relearning(np.maximum(learning["counts"], SETTLING) * settled, 1.0)
    # `accept` took away a stuck stream's check. Now it excuses that one run.
    resting = learning["accepted"] & np.isinf(learning["longest_run"]) & (repeats > _OLD_SETTLING)
    return {
        **dict.fromkeys(("pinned", "cycles", "stale", "outside", "residuals", "sharpness")),
        "time": old["time"],
        "loose": np.ones_like(named),  # each link's spread decides
        "cleaner": {
            "reading": reading,
            "waited": waited,
            "repeats": repeats * ~resting,
            "strayed": strayed,
            "resting": resting,
        },
        "memory": dict(
            zip(
                ("latest", "last", "before_last", "average", "waited"),
                old["memory"]["kept"],
                strict=True,
            )
        ),
        "baselines": {
            "level": level,
            "spread": spread,
            "pinned_level": home,
            "pinned_spread": home_spread,
            "readings_away": away,
            "pinned": None,
        },
        "creep": {
            "readings": np.abs(creep["readings"]),
            "evidence": creep["evidence"],
            "farthest": creep["farthest"],
            "paced": home[: len(named)],
        },
        "relearning": relearning,
    }


def _relearning(counts: Any, least_spread: float) -> New:
    least = np.full(counts.size, least_spread)
    unknown = dict.fromkeys(("first", "noted"))
    return {"readings": np.minimum(counts, LEARNT), "least_spread": least} | unknown
