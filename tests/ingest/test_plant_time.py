"""No minority of devices moves time for the others, and no turn has unbounded work."""

import tracemalloc

import numpy as np
import pytest

from edged.ingest.readings import Readings
from tests.support.timelines import NOW, YEAR_2016, YEAR_2099, Script

STEPS = 260


def drifting(random):
    gain = random.choice([-0.9, -0.3, -0.02, 0.02, 0.3, 3])
    return [[step * (1 + gain)] for step in range(STEPS)]


def jumping(random):
    errors = random.choice([0, 0, 1, -1, 5, 50, -50, 99, 102, 300, -300, 1e5, -1e5, 2e7, -2e7], 26)
    return [[step + errors[step // 10]] for step in range(STEPS)]


def buffering(random):
    size = random.choice([3, 40, 150])
    return [range(step - size, step) if step % size == 0 < step else [] for step in range(STEPS)]


def foretelling(random):
    stride = random.choice([1, 60])
    burst = {step: range(step, step + 400 * stride, stride) for step in random.choice(STEPS, 2)}
    return [burst.get(step, [step]) for step in range(STEPS)]


def frozen(random):
    return [[min(step, 20)] for step in range(STEPS)]


@pytest.mark.parametrize("seed", range(36))
def test_whatever_a_minority_does_the_others_have_the_same_steps(seed):
    random = np.random.default_rng(seed)
    period = random.choice([0.1, 1.0, 10.0])
    good, bad = (("ab", "x"), ("abc", "xy"), ("abcd", "x"))[seed % 3]
    # Live, live on a gateway whose clock is wrong, and faster than life.
    start, pause = ((NOW, period), (YEAR_2016, period), (YEAR_2016, 0.02), (NOW, 0))[seed % 4]
    kinds = random.choice([drifting, jumping, buffering, foretelling, frozen], len(bad))
    plans = {name: kind(random) for name, kind in zip(bad, kinds, strict=True)}
    script, refused = Script("payload", good + bad, period), set()
    script.slots.drop = lambda reason, name: refused.add(name)
    for step in range(STEPS):
        for name in random.permutation(list(good + bad)) if step else good:
            for told in plans[name][step] if name in plans else [step]:
                script.say(start + told * period, **{name: step})
        script.wait(pause)
        if random.random() < 0.01:
            script.restart()
        if random.random() < 0.01:
            script.offset += random.choice([-1e9, -3600, 3600, 1e6])
            script.poll()
        if pause == period and step > 30:
            assert script.steps[-1].tick * period >= start + (step - 2) * period - 6, "in good time"
    script.wait(12 + 2 * period)
    ours = [row[: len(good)] for row in script.rows()]
    assert refused <= set(bad)
    first = ours.index([0] * len(good))
    assert ours[first : first + STEPS] == [[step] * len(good) for step in range(STEPS)]
    assert np.allclose(script.times(start)[first : first + STEPS], np.arange(STEPS) * period)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("start", "pause", "outage", "between"),
    [(NOW, 1, 100, 0), (NOW, 1, 100, 10), (YEAR_2016, 1, 100, 10), (YEAR_2016, 0.02, 3, 1)],
)
def test_backlogs_that_come_in_turn_share_their_steps(start, pause, outage, between, restart):
    script = Script("payload", "abcde")
    for step in range(20):
        for name in "abcde":
            script.say(start + step, **{name: 1})
        script.wait(pause)
    script.restart(after=outage) if restart else script.wait(outage)
    for name in "abcde":
        for step in range(20, 120):
            script.say(start + step, **{name: 1})
        script.wait(between)
    script.wait(5)
    assert not script.dropped
    assert script.rows() == [[1] * 5] * 120


@pytest.mark.parametrize(("start", "pause"), [(NOW, 1), (YEAR_2016, 0.02)])
def test_a_message_of_future_times_makes_no_steps_even_if_the_others_pause(start, pause):
    script = Script("payload", "abx")
    for step in range(40):
        for name in "abx":
            script.say(start + step, **{name: 1})
        script.wait(pause)
        if step == 19:
            for minute in range(1, 1000):
                script.driven.add(Readings(("x",), (9,), start + 60 * minute), script.monotonic)
            script.driven.note_batch()
            script.wait(30)
    script.wait(5)
    assert script.rows() == [[1, 1, 1]] * 40
    assert list(script.dropped) == ["future"]


@pytest.mark.parametrize("stride", [1, 60, 1000])
def test_a_long_upload_of_the_only_device_is_taken_a_little_at_a_time(stride):
    script = Script("payload", 20_000)
    aligner, now, most, values = script.driven, script.monotonic, 0, []
    tracemalloc.start()
    for number in range(600):
        aligner.add(Readings(("a",), (number,), YEAR_2016 + number * stride), now)
    while now < script.monotonic + 5:
        steps = aligner.poll(now, now + script.offset)
        most, now = max(most, len(steps)), max(now, aligner.due)
        values += [step.values[0] for step in steps if step.tick % stride == YEAR_2016 % stride]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == list(range(600))
    assert most <= 80
    assert peak < 600 * 20_000 * 8 * 0.6


def test_what_waits_to_be_taken_survives_a_restart():
    script = Script("payload", "a")
    for number in range(1000):
        script.driven.add(Readings(("a",), (number,), YEAR_2016 + 3 * number), script.monotonic)
    script.poll()
    script.restart()
    script.wait(5)
    assert script.times(YEAR_2016) == list(range(2998))
    assert [row[0] for row in script.rows()[::3]] == list(range(1000))


def test_slow_devices_keep_their_votes_against_a_talkative_wrong_one():
    script = Script("payload", "abx")
    for second in range(2000):
        if second % 300 == 0:
            script.say(script.wall, a=1)
            script.say(script.wall, b=1)
        script.say(script.wall + (second > 700) * 5000, x=9)
        script.wait(1)
    assert max(script.times(NOW)) < 2000
    assert sum(row[:2] == [1, 1] for row in script.rows()) == 7


def test_most_devices_may_end_in_the_middle_of_a_file():
    script = Script("payload", "abc", period=60.0)
    for step in range(500):
        for name in "abc" if step < 50 else "a":
            script.say(YEAR_2016 + 60 * step, **{name: 1})
    script.wait(15)
    assert script.rows() == [[1, 1, 1]] * 50 + [[1, None, None]] * 450


@pytest.mark.parametrize("wall", [0.0, NOW - 1e6, YEAR_2099])
def test_the_gateways_clock_has_no_say_against_most_devices(wall):
    script = Script("payload", "abx", wall=wall)
    for step in range(200):
        script.say(script.wall, x=9)
        script.say(NOW + step, a=1)
        script.say(NOW + step, b=1)
        script.wait(1)
    script.wait(5)
    assert script.times(NOW) == list(range(200))


ERRORS = {
    "gains": lambda step: 0.3 * step,
    "races": lambda step: 3 * step,
    "loses": lambda step: -0.4 * step,
    "crawls": lambda step: -0.9 * step,
    "jumps ahead": lambda step: 3600,
    "jumps back": lambda step: -1e9,
}


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize(("good", "box"), [("abcd", "stuvwxyz"), ("a", "x")])
def test_one_box_cannot_outvote_devices_that_keep_the_gateways_time(good, box, error):
    script, refused = Script("payload", good + box), set()
    script.slots.drop = lambda reason, name: refused.add(name)
    for step in range(200):
        for name in box + good:
            wrong = name in box and step > 20
            script.say(NOW + step + wrong * ERRORS[error](step - 20), **{name: 1})
        script.wait(1)
        assert len(script.steps) > step - 60
    script.wait(5)
    assert refused.isdisjoint(good)
    assert [row[: len(good)] for row in script.rows()[:200]] == [[1] * len(good)] * 200


@pytest.mark.parametrize(("period", "behind"), [(1.0, 30), (60.0, 300)])
def test_most_devices_may_be_a_little_behind_and_nothing_is_lost(period, behind):
    script = Script("payload", "abxyz", period)
    for _ in range(100):
        for name in "xyzab":
            script.say(script.wall - behind * (name in "xyz"), **{name: 1})
        script.wait(period)
    assert not script.dropped
    assert script.rows()[-1] == [1] * 5
