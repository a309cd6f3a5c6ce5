"""Measure how incidents hold, clear and name their causes, for docs/method.md.

"Cleared too soon" is the share of faults whose first incident cleared before the fault had ended.
Steps to clear count from the fault's end. Names are judged 30 steps after the raise, but "unchanged
ever named" covers the whole incident, apart from the strongest stream of the raise.
"""

from collections import Counter

import numpy as np

from benchmarks.bundles import calibrated
from benchmarks.tables import Rows, print_chosen
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GLOBAL_KINDS
from edged.detect.local import LOCAL_KINDS
from tests.support.faults import Life, lives

SIZE, ARL0 = 100, 1000
BEFORE, AFTER = 300, 300  # healthy steps around a fault


def _bundle(local: str = "adaptive", kind: str = "quantile", **options: float) -> Bundle:
    return calibrated(local, SIZE, ARL0, kind, **options)


def _fault(seed: int, streams: int, shift: float, steps: int, scale: float = 1) -> np.ndarray:
    values = np.random.default_rng(seed).standard_normal((BEFORE + steps + AFTER, SIZE))
    values[BEFORE:-AFTER, :streams] *= scale
    values[BEFORE:-AFTER, :streams] += shift
    return values


def _of_the_fault(found: list[Life], streams: int, end: int) -> list[Life] | None:
    """Return the incidents that blame a changed stream. None if a false one came too near."""
    if any(one.raised < BEFORE <= one.cleared for one in found):
        return None
    return [one for one in found if BEFORE <= one.raised < end and one.first < streams]


def _life(bundle: Bundle, runs: int, streams: int, *fault: float) -> tuple[str, ...]:
    count: Counter[str] = Counter()
    delays = []
    for seed in range(runs):
        values = _fault(seed, streams, *fault)
        end = len(values) - AFTER
        if not (its := _of_the_fault(lives(bundle, values), streams, end)):
            continue
        last = max(one.cleared for one in its)
        count.update(runs=1, several=len(its) > 1, too_soon=its[0].cleared < end)
        delays += [last - end] if last >= end else []
    shares = (f"{count[key] / count['runs']:.0%}" for key in ("several", "too_soon"))
    return *shares, f"{np.median(delays):.0f}", f"{np.mean(np.greater(delays, 100)):.0%}"


_LIFE = "more than one incident", "cleared too soon", "steps to clear, median", "over 100"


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
    yield "local", "values", "steps between `raised`", "steps an incident lasts"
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
        found = lives(_bundle(local, **options), values)
        lasted = np.mean([min(one.cleared, len(values)) - one.raised for one in found])
        name = ", ".join([local, *(f"{key} {value:g}" for key, value in options.items())])
        yield name, shape, f"{len(values) / len(found):.0f}", f"{lasted:.0f}"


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
            values = _fault(seed, 5, shift, 200, scale)[:-AFTER]
            if not (its := _of_the_fault(lives(_bundle(local), values), 5, len(values))):
                continue
            events = its[0].events
            told = [event for step, event in events if step <= its[0].raised + 30][-1]
            right = [cause for cause in told.causes if cause.index < 5]
            ever = {cause.index for _, event in events for cause in event.causes}
            wrong = ever - {*range(5), its[0].first}
            count.update(
                incidents=1,
                named=len(told.causes),
                right=len(right),
                wrong=len(wrong),
                kind=sum(cause.change == change for cause in right),
                start=sum(abs(cause.since - BEFORE) <= 10 for cause in right),
            )
        yield (
            local,
            f"{abs(shift)}σ {change}" if shift else f"{change}, σ × {scale}",
            f"{count['right'] / (5 * count['incidents']):.0%}",
            f"{count['right'] / count['named']:.0%}",
            f"{count['wrong'] / ((SIZE - 5) * count['incidents']):.2%}",
            f"{count['kind'] / count['right']:.0%}",
            f"{count['start'] / count['right']:.0%}",
        )


def overlapping() -> Rows:
    """Two unrelated faults, each in one stream. The first goes on."""
    yield "first", "second", "steps between their starts", "two incidents", "delay of the second"
    for first, second, apart in ((3, 3, 20), (3, 1, 50), (1, 3, 50), (1, 1, 100), (3, 3, 200)):
        separate, delays = [], []
        for seed in range(100):
            values = _fault(seed, 1, first, apart + 150)[:-AFTER]
            values[BEFORE + apart :, 1] += second
            if its := _of_the_fault(lives(_bundle(), values), 2, len(values)):
                own = [one.raised - BEFORE - apart + 1 for one in its if one.first == 1]
                separate.append(bool(own) and any(one.first == 0 for one in its))
                delays += own[:1]
        yield (
            f"{first}σ",
            f"{second}σ",
            apart,
            f"{np.mean(separate):.0%}",
            f"{np.median(delays):.0f}",
        )


if __name__ == "__main__":
    print_chosen(__doc__, life, statistics, overlapping, healthy, names)
