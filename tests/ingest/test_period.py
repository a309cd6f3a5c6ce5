"""Choosing a period by listening."""

import numpy as np
import pytest

from edged.ingest.period import PeriodFinder
from edged.ingest.readings import Readings


@pytest.mark.parametrize("by_payload", [False, True])
@pytest.mark.parametrize(
    ("intervals", "period", "within_s"),
    [([1, 1, 60], 1, 25), ([0.1], 0.1, 25), ([900, 900], 900, 5500), ([1, 60, 60], 60, 610)],
)
def test_it_is_that_of_the_median_stream(by_payload, intervals, period, within_s):
    random, finder = np.random.default_rng(1), PeriodFinder(by_payload, print)
    heard = sorted(
        (every * (count + 0.02 * random.random()), f"s{stream}")
        for stream, every in enumerate(intervals)
        for count in range(1000)
    )
    for count, (time, name) in enumerate(heard, 1):
        finder.add(Readings((name,), (0.0,), time if by_payload else None), time * (not by_payload))
        if finder.period():
            assert (finder.period(), len(finder.heard)) == (period, count)
            break
    assert time < within_s


def test_readings_with_no_time_are_counted():
    drops = []
    finder = PeriodFinder(True, lambda *drop: drops.append(drop))
    finder.add(Readings(("a",), (0.0,), None), 5.0)
    assert (drops, finder.period()) == ([("no_time", "a")], None)
