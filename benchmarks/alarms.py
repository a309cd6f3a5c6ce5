"""Measure how alarms hold, clear and name their causes. Prints the tables of docs/alarms.md."""

from collections import Counter

import numpy as np

from benchmarks.bundles import calibrated
from benchmarks.tables import Rows, print_chosen
from edged import Monitor
from edged.detect.calibration import Bundle
from edged.detect.events import AlarmEvent
from edged.detect.global_statistics import GLOBAL_KINDS
from edged.detect.local import LOCAL_KINDS

SIZE, ARL0 = 100, 1000
BEFORE, AFTER = 300, 300  # healthy steps around a fault

Events = list[tuple[int, AlarmEvent]]


def _bundle(local: str = "adaptive", kind: str = "quantile", **options: float) -> Bundle:
    return calibrated(local, SIZE, ARL0, kind, **options)


def _events(bundle: Bundle, values: np.ndarray) -> Events:
    results = map(Monitor(bundle).step, values)
    return [(result.step, result.event) for result in results if result.event]


def _spans(events: Events, steps: int) -> list[tuple[int, int]]:
    raised = [step for step, event in events if event.state == "raised"]
    cleared = [step for step, event in events if event.state == "cleared"]
    return list(zip(raised, [*cleared, steps], strict=False))


def _fault(seed: int, streams: int, shift: float, steps: int, scale: float = 1) -> np.ndarray:
    values = np.random.default_rng(seed).standard_normal((BEFORE + steps + AFTER, SIZE))
    values[BEFORE:-AFTER, :streams] *= scale
    values[BEFORE:-AFTER, :streams] += shift
    return values


def _life(bundle: Bundle, runs: int, *fault: float) -> tuple[str, ...]:
    broken, delays = 0, []
    for seed in range(runs):
        values = _fault(seed, *fault)
        end, spans = len(values) - AFTER, _spans(_events(bundle, values), len(values))
        broken += any(raised >= BEFORE + 2 and cleared < end for raised, cleared in spans)
        delays += [cleared - end for raised, cleared in spans if raised < end <= cleared]
    late = np.mean(np.greater(delays, 100))
    return f"{broken / runs:.0%}", f"{np.median(delays):.0f}", f"{late:.0%}"


_LIFE = "cleared too soon", "steps to clear, median", "over 100"


def life() -> Rows:
    yield "streams", "change", "steps", *_LIFE
    for streams, shift, steps in (
        (1, 3, 20),
        (100, 1000, 100),
        (5, 3, 300),
        (1, 1, 1000),
        (1, 0.5, 1000),
        (5, 0.5, 500),
        (100, 1, 300),
        (100, 0.25, 500),
    ):
        yield streams, f"{shift}σ up", steps, *_life(_bundle(), 100, streams, shift, steps)
    yield 3, "3 times noisier", 500, *_life(_bundle(), 100, 3, 0, 500, 3)


def statistics() -> Rows:
    yield "local", "global", *_LIFE
    cases = [(local, "quantile") for local in LOCAL_KINDS]
    for local, kind in cases + [("adaptive", kind) for kind in GLOBAL_KINDS if kind != "quantile"]:
        yield local, kind, *_life(_bundle(local, kind), 100, 5, 1, 300)


def healthy() -> Rows:
    yield "local", "values", "steps between `raised`", "steps an alarm lasts"
    random = np.random.default_rng(1)
    shapes = {
        "normal": lambda x: x,
        "30% missing": lambda x: np.where(random.random(x.shape) < 0.3, np.nan, x),
        "half the streams dead": lambda x: np.where(np.arange(SIZE) % 2, np.nan, x),
        "lognormal": np.exp,
        "rounded to 1σ": np.round,
    }
    cases = [(local, {}, "normal") for local in LOCAL_KINDS]
    cases += [("adaptive", {"rho": 1.0}, "normal")]
    cases += [("adaptive", {}, shape) for shape in list(shapes)[1:3]]
    cases += [("nonparametric", {}, shape) for shape in list(shapes)[1:]]
    for local, options, shape in cases:
        values = shapes[shape](random.standard_normal((200 * ARL0, SIZE), np.float32))
        spans = _spans(_events(_bundle(local, **options), values), len(values))
        name = ", ".join([local, *(f"{key} {value:g}" for key, value in options.items())])
        yield name, shape, f"{len(values) / len(spans):.0f}", f"{np.diff(spans).mean():.0f}"


def _told(events: Events, after: int) -> AlarmEvent | None:
    """Return the last message so many steps after the raise, unless a false alarm came first."""
    for place, (raised, event) in enumerate(events):
        if raised >= BEFORE:
            mine = [told for step, told in events[place:] if step <= raised + after]
            return mine[-1] if event.state == "raised" else None
    return None


def names() -> Rows:
    yield (
        *("local", "change in 5 streams", "changed that are named", "named that are changed"),
        *("unchanged ever named", "kind right", "start within 10 steps"),
    )
    for local, change, shift, scale in (
        *((local, "up", 1, 1) for local in LOCAL_KINDS),
        ("adaptive", "down", -3, 1),
        ("adaptive", "noisier", 0, 3),
        ("nonparametric", "down", -3, 1),
        ("nonparametric", "noisier", 0, 3),
        ("nonparametric", "quieter", 0, 0.3),
    ):
        count: Counter[str] = Counter()
        for seed in range(200):
            events = _events(_bundle(local), _fault(seed, 5, shift, 200, scale)[:-AFTER])
            if (told := _told(events, 30)) is None:
                continue
            right = [cause for cause in told.causes if cause.index < 5]
            mine = [event for _, event in events if event.raised_at == told.raised_at]
            # A raise must name its strongest stream, so that one is not subject to the rate.
            chosen = [*mine[0].causes[1:], *(cause for e in mine[1:] for cause in e.causes)]
            wrong = {cause.index for cause in chosen} - {*range(5), mine[0].causes[0].index}
            count.update(
                alarms=1,
                named=len(told.causes),
                right=len(right),
                wrong=len(wrong),
                kind=sum(cause.change == change for cause in right),
                start=sum(abs(cause.since - BEFORE) <= 10 for cause in right),
            )
        yield (
            local,
            f"{abs(shift)}σ {change}" if shift else f"{change}, σ × {scale}",
            f"{count['right'] / (5 * count['alarms']):.0%}",
            f"{count['right'] / count['named']:.0%}",
            f"{count['wrong'] / ((SIZE - 5) * count['alarms']):.2%}",
            f"{count['kind'] / count['right']:.0%}",
            f"{count['start'] / count['right']:.0%}",
        )


if __name__ == "__main__":
    print_chosen(__doc__, life, statistics, healthy, names)
