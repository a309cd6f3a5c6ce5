"""Looking into a history that was read."""

import math
from datetime import UTC, datetime


def at(text):
    """Return the Unix seconds of an ISO time, in UTC unless it says otherwise."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def readings(history):
    return {
        name: [(t, v) for t, v in zip(times.tolist(), values.tolist(), strict=True) if v == v]
        for name, (times, values) in history.streams.items()
    }


def values(history):
    """Return each stream's values, with None for a gap."""
    return {
        name: [None if math.isnan(value) else value for value in series.values.tolist()]
        for name, series in history.streams.items()
    }


def times(history):
    return next(iter(history.streams.values())).times.tolist()


def noted(history, words):
    return any(words in note for note in history.notes)
