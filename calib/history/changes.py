"""History that has a row only when a value changes, as Home Assistant and historians keep it.

Learnt as it is, such a stream seems to move at every reading, and to rest in no place for long.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.history.notes import FEW_NAMES, first_few
from calib.history.series import History, Series
from edged.ingest.steps import ticks_of
from edged.kernels.arrays import Floats, Integers

_ENOUGH_CHANGES = 20
# A restart or a heartbeat stores a value again, but hardly ever soon after the last.
_MOST_REPEATS = 0.05
# A wait of so many times the third longest is an outage of the sensor or of the logger.
_OUTAGE = 10


def stored_on_change(streams: dict[str, Series]) -> list[str]:
    """Return the streams that skip readings, and never repeat one although they move so little."""
    uneven, small_steps, others = [], [], 0
    for name, (times, values) in streams.items():
        present = ~np.isnan(values)
        waits, moves = np.diff(times[present]), np.abs(np.diff(values[present]))
        if not moves.any():
            continue
        usual = np.median(waits)
        # On a clock, a reading may be lost now and then.
        skipped = waits[waits > 1.5 * usual].sum() > waits.sum() / 3
        if not skipped or np.mean(moves[waits <= usual] == 0) > _MOST_REPEATS:
            others += 1
            continue
        uneven.append(name)
        if moves.size >= _ENOUGH_CHANGES and _moves_by_a_threshold(moves[moves > 0], waits):
            small_steps.append(name)
    # One logger treats all alike, also the streams whose readings would seldom repeat.
    return uneven if 2 * len(small_steps) > len(uneven) + others else small_steps


def _moves_by_a_threshold(moves: Floats, waits: Floats) -> bool:
    least, usual = np.quantile(moves, (_MOST_REPEATS, 0.5))
    # A steady total that is off at night moves evenly too, but its waits are all alike by day.
    short, long = np.quantile(waits, (_MOST_REPEATS, 0.9))
    return bool(usual < 2 * least and long > 1.5 * short)


def hold_changes(history: History, period_s: float) -> History:
    """Repeat in each step the value of streams that were stored on change, and add a note."""
    if not history.on_change:
        return history
    streams = dict(history.streams)
    for name, ticks, lengths, values in _runs(history, period_s):
        first_rows = np.cumsum(lengths) - lengths
        held = np.repeat(ticks - first_rows, lengths) + np.arange(lengths.sum())
        streams[name] = Series(held * period_s, np.repeat(values, lengths))
    note = (
        f"{first_few(history.on_change)}: stored only on change, it seems, so each value was "
        "held until the next, as a sensor that reports on a clock would send it."
    )
    behind = history.behind_notes | {
        note: [*history.on_change] * (len(history.on_change) > FEW_NAMES)
    }
    notes = [*history.notes, note]
    return replace(history, streams=streams, notes=notes, on_change=(), behind_notes=behind)


def held_steps(history: History, period_s: float) -> int:
    """Return the most steps for which `hold_changes` would give one stream a value."""
    return max((int(lengths.sum()) for _, _, lengths, _ in _runs(history, period_s)), default=0)


def _runs(history: History, period_s: float) -> Iterator[tuple[str, Integers, Integers, Floats]]:
    """Yield each stream's name, and the first step, the length and the value of each change."""
    end = max(times[-1] for times, _ in history.streams.values() if times.size)
    sharing = Counter(id(times) for times, _ in history.streams.values())
    for name in history.on_change:
        times, values = history.streams[name]
        if sharing[id(times)] > 1:
            # In a wide table an empty cell is no news. Elsewhere it says "unavailable".
            times, values = times[~np.isnan(values)], values[~np.isnan(values)]
        longest = _OUTAGE * np.sort(np.diff(times))[-3:][0]
        ticks = ticks_of(np.append(times, end + period_s), period_s)
        # Of several changes in one step, only the last has a length.
        lengths = np.diff(ticks)
        ended = np.isnan(values) | (np.diff(times, append=end) > longest)
        lengths[ended] = np.minimum(lengths[ended], 1)
        yield name, ticks[:-1], lengths, values
