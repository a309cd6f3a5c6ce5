"""What several screens show: curves, streams and incidents."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from edged.curves import BAND, Curve, Frame, curves_of, thinned
from edged.kernels.arrays import Floats, Integers, Singles
from edged.messages import Payload
from edged.service.fleet_settings import FLEET
from edged.service.journal.records import Record, gateway_of, urgency
from edged.service.web.protocol import Refused
from edged.service.web.status import Health, Status
from edged.units import parse_time
from edged.view import STREAM_STATES, StreamState, View
from edged.wording import change

_NORMAL, _UNKNOWN = STREAM_STATES.index("normal"), STREAM_STATES.index("unknown")


def number_in(query: Mapping[str, str], key: str, default: float) -> float:
    try:
        value = float(query.get(key, default))
    except ValueError:
        value = math.nan
    if key in query and not 0 <= value < 1e12:
        raise Refused(400, f"The address has no fit number for {key}.")
    return value


def states_of(health: Health, now: float, view: View) -> Integers:
    """No stream is called normal while its monitor cannot see."""
    states = view.streams.states
    is_blind = not view.heard or health.is_cut_off(view, now)
    return np.where((states == _NORMAL) & is_blind, _UNKNOWN, states)


def count_states(health: Health, now: float, view: View) -> Counter[StreamState]:
    taken = np.fromiter(map(bool, view.streams.names), np.bool_)
    counts = np.bincount(states_of(health, now, view)[taken], minlength=len(STREAM_STATES))
    return +Counter(dict(zip(STREAM_STATES, counts.tolist(), strict=True)))


def curves(
    frames: Sequence[Frame], names: Sequence[str], start: float, end: float, most: int
) -> list[Payload]:
    chosen = thinned([frame for frame in frames if start <= frame.time <= end], most)
    return [*map(_plain, curves_of(chosen, names))]


def streams_now(health: Health, now: float, view: View, slots: Sequence[int]) -> list[Payload]:
    """Return what is known of some streams at the last frame that has a value of each."""
    streams, states = view.streams, states_of(health, now, view)
    names = [streams.names[slot] for slot in slots]
    recent = curves_of(health.status.frames.get(view.name, ()), names)
    rows = []
    for slot, name, curve in zip(slots, names, recent, strict=True):
        last = _plain(curve.at(np.flatnonzero(~np.isnan(curve.value))[-1:]))
        shelving = streams.shelf.get(name)
        # A total's limit is on what it reads, and its curve is of its rate.
        limits = [] if streams.totals[slot] else _numbers(streams.limits[:, slot], digits=12)
        row = {
            "monitor": view.name,
            "name": name,
            "state": STREAM_STATES[states[slot]],
            "unit": streams.unit(slot),
            "limits": [limit for limit in limits if limit is not None],
            "time": next(iter(last.pop("times")), None),
            **{key: next(iter(values), None) for key, values in last.items()},
        }
        if shelving:
            until = shelving.until if math.isfinite(shelving.until) else None
            by, note, _ = shelving.signature
            row["shelf"] = {"until": until, "by": by, "note": note}
        rows.append(row)
    return rows


def open_incidents(status: Status) -> list[Record]:
    """Return them with the most pressing first."""
    still_open = [one for one in status.past.latest.values() if not one["cleared"]]
    return sorted(still_open, key=lambda one: (urgency(one), -parse_time(one["raised"])))


def concerns(record: Record, gateway: str) -> bool:
    """Say whether an incident is at another gateway, or is about its absence."""
    is_absence = record["monitor"] == FLEET and record["streams"][0]["name"] == gateway
    return is_absence or gateway_of(record["monitor"]) == gateway


def named_in(record: Record) -> list[Payload]:
    """Return an incident's streams, with those that it has let go last."""
    still = set(record["named"])
    return sorted(record["streams"], key=lambda one: one["name"] not in still)


def incident_in_brief(record: Record, stream: str = "") -> Payload:
    """It is told by this stream, or else by its likeliest cause."""
    cause = max(named_in(record), key=lambda one: one["name"] == stream)
    return {
        **{key: record[key] for key in ("id", "monitor", "priority", "reason", "count")},
        "raised": parse_time(record["raised"]),
        "cleared": record["cleared"] and parse_time(record["cleared"]),
        "acknowledged": "acknowledged" in record,
        "name": cause["name"],
        "others": [one["name"] for one in named_in(record)[:3] if one is not cause],
        "change": change(cause),
        "since": parse_time(cause["since"]),
        "commands": [one | {"time": parse_time(one["time"])} for one in record["commands"]],
    }


def _plain(curve: Curve) -> Payload:
    return {
        "times": curve.times.tolist(),
        "value": _numbers(curve.value),
        "expected": _numbers(curve.expected),
        "band": _numbers(BAND * curve.spread.astype(float), digits=3),
    }


def _numbers(values: Floats | Singles, digits: int = 7) -> list[float | None]:
    return [float(f"{one:.{digits}g}") if math.isfinite(one) else None for one in values.tolist()]
