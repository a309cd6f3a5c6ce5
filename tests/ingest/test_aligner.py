import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.ingest.aligner import tabulate
from tests.support.timelines import NOW, YEAR_2016, Script

NAN = np.nan


def series(times, values):
    return np.array(times, float), np.array(values, float)


def test_the_latest_reading_wins_and_nan_is_no_reading():
    steps = tabulate([series([10, 12, 19, 31], [1, 2, NAN, 4]), series([25, 45], [5, NAN])], 10)
    assert steps.times.tolist() == [10, 20, 30]
    np.testing.assert_array_equal(steps.values, [[2, NAN], [NAN, 5], [4, NAN]])


@pytest.mark.parametrize(("hole", "steps"), [(100, 102), (101, 2)])
def test_a_long_hole_is_skipped(hole, steps):
    assert len(tabulate([series([0, hole + 1], [1, 2])], 1).times) == steps


@pytest.mark.parametrize("period", [0.001, 0.1, 0.3])
def test_rounded_times_keep_their_own_steps(period):
    times = np.round(NOW + np.arange(3000) * period, 3)
    steps = tabulate([(times, np.arange(3000.0))], period)
    assert steps.values[:, 0].tolist() == list(range(3000))
    assert steps.times.tolist() == times.tolist()


def test_no_readings_are_no_steps():
    assert tabulate([series([], []), series([1], [NAN])], 1).values.shape == (0, 2)


def test_many_columns_that_share_their_times():
    table = np.random.default_rng(0).normal(size=(50, 70))
    times = np.arange(50.0)
    np.testing.assert_array_equal(tabulate([(times, c) for c in table.T], 1).values, table)


MESSAGES = st.lists(
    st.tuples(
        st.sampled_from([0, 0, 0, 0.3, 1, 1, 1, 2.5, 60, 100, 101, 102, 300, 20_000]),
        st.lists(st.sampled_from("abcd"), min_size=1, max_size=4, unique=True),
        st.sampled_from([0, 0, 0, 0, 0.01, 0.6]),
    ),
    min_size=1,
    max_size=50,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    messages=MESSAGES,
    period=st.sampled_from([0.1, 1.0, 180.0]),
    time=st.sampled_from([0.0, YEAR_2016]),
    restart_at=st.integers(0, 100),
)
def test_live_steps_equal_tabulated_ones_with_or_without_a_restart(
    messages, period, time, restart_at
):
    script = Script("payload", "abcd", period)
    history = {name: ([], []) for name in "abcd"}
    for number, (ahead, names, pause) in enumerate(messages):
        time += ahead * period
        if number == restart_at:
            script.restart()
        script.wait(pause)
        script.say(time, **dict.fromkeys(names, number))
        for name in names:
            history[name][0].append(time)
            history[name][1].append(number)
    expected = tabulate([series(*pair) for pair in history.values()], period)
    # At a slow pace the last steps wait for the devices that are behind.
    script.wait(20)
    if len(script.steps) < len(expected.times):
        script.wait(200)
    assert not script.dropped
    assert script.times() == expected.times.tolist()
    np.testing.assert_array_equal([step.values for step in script.steps], expected.values)
