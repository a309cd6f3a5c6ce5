"""What a learning monitor has learnt so far, in figures and in words."""

from typing import Any

from edged.refit.upkeep import Upkeep
from edged.units import counted, describe_duration

LISTENING = "Listening, to choose its period. Nothing is watched yet."


def progress(upkeep: Upkeep, time: float | None) -> dict[str, Any]:
    """Return a monitor's part of `status`. `time` is that of its last step."""
    now, learnt_to = upkeep.engine.progress(), upkeep.learnt_to
    figures = {
        "streams": len(upkeep.roster.names) - upkeep.roster.vacant.size,
        **{key: int(getattr(now, key)) for key in ("watched", "daily", "weekly", "linked")},
        "model_age_s": None if time is None or learnt_to is None else max(time - learnt_to, 0.0),
        "refits": upkeep.refits,
        "failed_refits": upkeep.failures,
        "incidents": round(float(now.incidents), 1),
        "allowed": round(float(now.allowed), 1),
    }
    return {"text": _in_words(figures), **figures}


def _in_words(figures: dict[str, Any]) -> str:
    streams, watched, age_s = figures["streams"], figures["watched"], figures["model_age_s"]
    if not streams:
        return "Waiting for the first reading."
    if not watched:
        return f"Learning what is usual for {counted(streams, 'stream')}. Nothing is watched yet."
    known = [
        f"{what} of {figures[key]:,}"
        for key, what in (("daily", "the day"), ("weekly", "the week"), ("linked", "the peers"))
        if figures[key]
    ]
    some = "" if watched == streams else f"{watched:,} of "
    allowed = f"{figures['allowed']:g}" if figures["allowed"] else "under 0.1"
    return " ".join(
        [
            f"Watching {some}{counted(streams, 'stream')}.",
            f"It knows {', '.join(known)}." if known else "It knows no cycle or peers yet.",
            *([] if age_s is None else [f"The model is {describe_duration(age_s)} old."]),
            f"Incidents: {figures['incidents']:g}, where the budget allows {allowed}.",
        ]
    )
