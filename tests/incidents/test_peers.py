"""Faults that only a peer, or the reading before, can show: the level itself wanders too much."""

import math
from itertools import chain

import numpy as np
import pytest
from scipy.signal import lfilter

from edged import Monitor
from tests.support.faults import healthy, lives, named
from tests.support.plants import START, fit_table

HISTORY = 8000


@pytest.fixture(scope="module")
def plant():
    """Two twins that wander by 5 and agree to 0.3, and a smooth stream that wanders by 1."""
    noise = healthy(HISTORY + 1000, 4, seed=3)
    shared, smooth = (lfilter([0.141], [1, -0.99], noise[:, k]) for k in (2, 3))
    values = 20 + np.column_stack([5 * shared[:, None] + 0.2 * noise[:, :2], smooth])
    bundle = fit_table(START + np.arange(float(HISTORY)), values[:HISTORY], 3000).bundle
    return bundle, values[HISTORY:]


def test_what_a_stream_should_read_is_what_its_twin_says(plant):
    bundle, values = plant[0], plant[1].copy()
    values[100:, 1] += 4
    [life] = lives(Monitor(bundle, adopt_after=800), values)
    assert life.last.reason == "adopted"
    for _, event in life.events:
        [cause] = event.causes
        assert (cause.change, cause.value - cause.expected) == ("up", pytest.approx(4, abs=1))


@pytest.mark.parametrize("word", ["shelve", "pause", "accept", None])
def test_a_fault_is_not_over_because_the_twin_that_showed_it_is_away(plant, word):
    monitor, values = Monitor(plant[0]), plant[1].copy()
    values[100:800, 1] += 4
    [life] = lives(monitor, values[:160])
    if word:
        monitor.command(word, 0, duration=None if word == "accept" else 440)
    else:
        values[160:600, 0] = np.nan
    [later] = lives(monitor, values[160:])
    assert (later.last.id, later.last.reason) == (life.last.id, "recovered")
    assert 800 <= later.cleared < 850


@pytest.mark.parametrize("after", [2, 10, 25])
def test_accepting_a_change_in_one_twin_does_not_blind_the_other(plant, after):
    monitor, values = Monitor(plant[0]), plant[1].copy()
    values[100:, 0] += 6
    values[200 + after :, 1] += 6
    assert named(lives(monitor, values[:200])[0].last) == [0]
    monitor.command("accept", 0)
    _, second = lives(monitor, values[200:400])
    assert (second.first, second.cleared) == (1, math.inf)
    assert 200 + after <= second.raised < 206 + after


def test_a_smooth_stream_that_stays_where_it_jumped_has_not_recovered(plant):
    bundle, found = plant[0], []
    for start in range(100, 900, 100):
        values = plant[1][: start + 60].copy()
        values[start:, 2] += 2 if start % 200 else -2
        for life in lives(bundle, values):
            expected = life.events[0][1].causes[0].expected
            assert expected == pytest.approx(values[start - 1, 2], abs=0.5)
            found.append(life)
    assert len(found) >= 4
    changes = {event.causes[0].change for _, event in chain(*(one.events for one in found))}
    assert changes == {"up", "down"}
    # One may wander back to where it is expected, fault and all.
    assert [one.last.reason for one in found].count("recovered") <= 1
