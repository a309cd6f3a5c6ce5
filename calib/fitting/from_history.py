"""A fit as the user meets it: history in, and a bundle and the account of it out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from calib.fitting.findings import judge_fit
from calib.fitting.fit import fit
from calib.fitting.sensitivity import find_sensitivity
from calib.fitting.summary import describe_fit, describe_streams
from calib.fitting.trial import try_on_history
from calib.history import History
from calib.history.grid import Grid
from calib.lines import Line, printed, spelled
from calib.replay_summary import describe_left_out, describe_notes, describe_reading
from calib.report import Account
from calib.seen import mark_history
from calib.tally import rank_streams
from edged.detect.calibration import Bundle
from edged.ingest.aligner import Steps
from edged.ingest.means import scatter
from edged.learn.sample import LEAST_VALUES
from edged.units import counted

_CELL_BYTES = 28  # the table, the copy that is learnt from, and three ratios in the rehearsal


def fit_history(
    history: History,
    skips: Sequence[tuple[float, float]],
    period_s: float,
    timezone: str,
    calibrate: Callable[[int], Bundle],
    *,
    draws: bool = False,
) -> tuple[Bundle, Account]:
    """`skips` are times to leave out. `calibrate` simulates so many ideal streams.

    The history is emptied once it is aligned, since it takes a quarter of the memory.
    """
    names, grid = list(history.streams), Grid(period_s, _CELL_BYTES, "set --period to {}")
    held = grid.hold(history)
    # The others could not be learnt, and would only fill the table with gaps.
    tabled = [n for n in names if np.isfinite(held.streams[n].values).sum() >= LEAST_VALUES]
    tabled = tabled or names[:1]
    steps = grid.align(history, {name: held.streams[name] for name in tabled})
    notes = [describe_reading(history, steps.times, period_s), *describe_notes(held)]
    history.streams.clear()
    held.streams.clear()
    skipped = np.zeros(steps.times.size, np.bool_)
    for start, end in skips:
        skipped |= (steps.times + period_s > start) & (steps.times <= end)
    if skips:
        hint = "" if skipped.any() else " None of those times is in the history; check --timezone."
        notes.append(Line(f"Skipped {counted(int(skipped.sum()), 'step')}.{hint}"))

    fitted = fit(tabled, steps, skipped, period_s=period_s, timezone=timezone, calibrate=calibrate)
    kept = set(fitted.names)
    few = [name for name in names if name not in kept]
    if len(kept) < len(tabled):
        steps = Steps(steps.times, steps.values.compress([name in kept for name in tabled], axis=1))
    trial = try_on_history(fitted, steps, draws=draws)
    streams = rank_streams(trial.trace, fitted.bundle, history.on_change)
    sensitivity = find_sensitivity(fitted, steps.values)
    notes += describe_left_out(history.left_out)
    notes += describe_fit(fitted, trial, sensitivity.catches)
    verdict = judge_fit(fitted, trial, streams, sensitivity, few, history.period_s)
    account = Account(
        verdict, notes, trial.trace, streams, ZoneInfo(timezone), None, describe_streams(fitted)
    )
    lines = account.lines()
    made = fitted.bundle.made | {
        "summary": printed(lines, "add --all.", whole=False),
        "whole_summary": list(spelled(lines, whole=True)),
        "scatter": dict(zip(fitted.names, map(scatter, steps.values.T), strict=True)),
        "history": mark_history(fitted.names, steps, skipped),
    }
    return replace(fitted.bundle, ignored=(*history.left_out, *few), made=made), account
