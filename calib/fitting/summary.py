"""A fit in plain words: what was learnt, and what it catches. `findings.py` judges it."""

from collections.abc import Iterator

import numpy as np

from calib.fitting.fit import Fit
from calib.fitting.sensitivity import Catch
from calib.fitting.trial import Trial
from calib.lines import Line
from calib.verdict.of_data import about, every
from edged.kernels.arrays import Flags
from edged.model.parameters import Parameters
from edged.text import printable
from edged.units import counted, format_time


def _traits(parameters: Parameters) -> dict[str, Flags]:
    kinds = parameters.kinds
    return {
        "daily cycle": parameters.daily,
        "weekly cycle": parameters.weekly,
        "moves with other streams": parameters.linked,
        "running total, watched by its rate": kinds.total,
        "angle": kinds.modulus > 0,
        "state, so a new code raises an incident": kinds.state,
        "error codes, which are ignored while they pass": ~np.isnan(kinds.codes[0]),
        "off at set hours": parameters.off.any(axis=0),
        "constant, so any change raises an incident": parameters.lowest == parameters.highest,
    }


def describe_fit(fit: Fit, trial: Trial, catches: list[Catch] | None) -> list[Line]:
    return [*_learnt(fit), *_set_aside(fit), *_catches(fit, catches), _false_alarms(fit, trial)]


def describe_streams(fit: Fit) -> dict[str, str]:
    traits, notes = _traits(fit.parameters), {}
    for stream, name in enumerate(fit.names):
        peers = dict.fromkeys(fit.parameters.peers[..., stream].ravel().tolist())
        others = ", ".join(printable(fit.names[peer]) for peer in peers if peer >= 0)
        its = [
            trait.replace("other streams", others) for trait, has in traits.items() if has[stream]
        ]
        if fit.set_aside[stream]:
            its.append(f"{counted(len(fit.set_aside[stream]), 'unusual spell')} set aside")
        notes[name] = "; ".join(its)
    return notes


def _learnt(fit: Fit) -> Iterator[Line]:
    items = [
        Line(trait, [fit.names[one] for one in np.flatnonzero(has)])
        for trait, has in _traits(fit.parameters).items()
        if has.any()
    ]
    yield Line(f"Watching {counted(len(fit.names) - len(fit.unwatched), 'stream')}.", items=items)
    if fit.parameters.daily.any():
        yield Line(f"Cycles follow the clock in {fit.bundle.timezone} (--timezone).")


def _set_aside(fit: Fit) -> Iterator[Line]:
    times = fit.times
    found = [
        Line(
            f"{printable(name)}, {format_time(times[rows.start])} to "
            f"{format_time(times[rows.stop - 1])}"
        )
        for name, stretches in zip(fit.names, fit.set_aside, strict=True)
        for rows in stretches
    ]
    if found:
        text = f"Set aside {counted(len(found), 'spell')}, unlike the rest of that stream:"
        yield Line(text, items=found)


def _catches(fit: Fit, catches: list[Catch] | None) -> Iterator[Line]:
    items = []
    for catch in catches or ():
        low, high = fit.range_of(catch.stream)
        amount = float(f"{catch.amount:.3g}")
        items.append(
            Line(
                f"{amount:g} in {printable(fit.names[catch.stream])}, which ranges from "
                f"{low:.6g} to {high:.6g}: after about {fit.duration(catch.steps)}"
            )
        )
    if items:
        text = "The smallest lasting shift that it caught in a typical stream"
        yield Line(f"{text}{', and a larger one' * (len(items) > 1)}:", items=items)


def _false_alarms(fit: Fit, trial: Trial) -> Line:
    allowed, raised = fit.used.sum() / fit.bundle.arl0, len(trial.trace.incidents)
    excused = raised - trial.false_alarms.size
    return Line(
        f"You asked for one false alarm {every(fit.bundle)}. That allows "
        f"{about(allowed)} in this history, and a replay of it raises {counted(raised, 'incident')}"
        + (f", {excused:,} of them in times that were left out." if excused else ".")
    )
