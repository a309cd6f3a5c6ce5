"""What an alarm says about its cause."""

from itertools import pairwise

import numpy as np
import pytest

from edged import Monitor
from tests.support.bundles import quick_bundle
from tests.support.faults import events, healthy, lives, named
from tests.support.fitted import fitted_bundle

PAPER_LIMIT = 19.717  # for 100 adaptive streams and ARL0 = 1000


def test_five_shifted_streams_of_a_hundred_are_named_30_steps_after_the_raise():
    bundle, right, wrong = quick_bundle(100, h=PAPER_LIMIT, arl0=1000), 0, 0
    for seed in range(40):
        values = healthy(100, 100, seed)
        values[:, :5] += 1
        found = events(bundle, values)
        told = [event for step, event in found if step <= found[0][0] + 30][-1]
        right += sum(index < 5 for index in named(told))
        wrong += sum(index >= 5 for index in named(told))
    assert right >= 0.9 * 5 * 40
    assert right >= 0.9 * (right + wrong)


@pytest.mark.parametrize("rate", [0.003, 0.03])
def test_unchanged_streams_are_named_no_more_often_than_asked(rate):
    bundle, wrong = quick_bundle(1000, h=300, false_name_rate=rate), 0
    for seed in range(10):
        values = healthy(400, 1000, seed)
        values[:, 0] += 3
        wrong += len({index for _, event in events(bundle, values) for index in named(event)}) - 1
    assert rate / 5 < wrong / (10 * 999) < 1.2 * rate


@pytest.mark.parametrize(
    ("local", "change", "shift", "scale"),
    [
        ("cusum", "up", 2, 1),
        ("adaptive", "up", 1e6, 1),
        ("adaptive", "down", -2, 1),
        ("nonparametric", "up", 50, 1),
        ("nonparametric", "down", -2, 1),
        ("nonparametric", "noisier", 0, 4),
        ("nonparametric", "quieter", 0, 0.1),
    ],
)
def test_the_kind_of_change_and_its_start_are_told(local, change, shift, scale):
    errors = []
    for seed in range(5):
        values = healthy(300, 5, seed)
        values[200:, 3] = values[200:, 3] * scale + shift
        cause = events(quick_bundle(5, local), values)[0][1].causes[0]
        assert (cause.index, cause.change) == (3, change)
        errors.append(abs(cause.since - 200))
    assert np.median(errors) <= 3


@pytest.mark.parametrize(("change", "shift"), [("up", 8), ("down", -4)])
@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("fitted", [False, True])
def test_a_fault_soon_after_another_is_told_on_its_own(change, shift, reset, fitted):
    values, monitor = healthy(150, 4), Monitor(fitted_bundle() if fitted else quick_bundle(4))
    values[55:85, 0] += 15
    values[125:, 0] += shift
    events(monitor, values[:85])
    if reset:
        monitor.reset()
    raised = next(event for _, event in events(monitor, values[85:]) if event.state == "raised")
    assert raised.causes[0].change == change
    assert abs(raised.causes[0].since - 125) <= 2


def test_a_start_long_before_the_raise_is_found():
    values = healthy(1000, 1)
    values[300:] += 0.7
    raised, event = events(quick_bundle(1, h=2000), values)[0]
    assert raised > 420
    assert abs(event.causes[0].since - 300) < 40


@pytest.mark.parametrize("others", [1, np.nan])
def test_the_start_of_a_slow_stream_is_in_steps(others):
    values = healthy(2000, 2) * [1, others]
    values[1000:, 0] += 3
    values[np.arange(2000) % 10 > 0, 0] = np.nan
    assert abs(events(quick_bundle(2), values)[0][1].causes[0].since - 1000) <= 10


def test_an_update_follows_each_real_change_of_the_set_and_nothing_else():
    values = healthy(1200, 20)
    values[100:1000, 2] += 2
    values[400:700, 9] -= 4
    found = events(quick_bundle(20, false_name_rate=1e-5), values)
    told = [(event.state, named(event)) for _, event in found]
    assert told == [("raised", [2]), ("updated", [2, 9]), ("updated", [2]), ("cleared", [2])]


def test_a_cascade_is_few_incidents_whose_updates_are_rate_limited_and_strongest_first():
    values = healthy(1500, 300)
    values[np.arange(1500)[:, None] >= 5 * np.arange(300)] += 3
    found = lives(quick_bundle(300), values)
    assert len(found) <= 10
    for life in found:
        assert all(b[0] - a[0] >= 14 for a, b in pairwise(life.events))
        assert len(life.events) < 20
        evidence = [cause.w for cause in life.last.causes]
        assert evidence == sorted(evidence, reverse=True)


def test_an_alarm_with_no_strong_stream_names_its_strongest():
    monitor = Monitor(quick_bundle(1000, h=60, false_name_rate=1e-9))
    event = next(filter(None, (monitor.step(row + 0.3).event for row in healthy(100, 1000))))
    assert named(event) == [monitor.w.argmax()]
    assert event.causes[-1] == event.causes[:5][0]
