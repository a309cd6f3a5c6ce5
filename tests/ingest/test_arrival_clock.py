import pytest

from tests.support.timelines import NOW, Script


def test_steps_start_at_multiples_of_the_period():
    script = Script("arrival", period=60.0, wall=NOW + 17)
    script.wait(200)
    assert script.times(NOW) == [0, 60, 120]


def test_the_last_reading_to_arrive_wins_and_none_is_a_gap():
    script = Script("arrival")
    script.say(time=5.0, a=1)
    script.say(time=4.0, a=2)
    script.wait(1)
    script.say(b=3, a=4)
    script.wait(2)
    assert script.rows() == [[2, None], [4, 3], [None, None]]
    assert not script.dropped


def test_a_reading_that_waited_in_the_queue_goes_by_its_arrival():
    script = Script("arrival")
    script.say(a=1)
    script.monotonic += 1
    script.say(a=2)
    script.wait(1)
    assert script.rows() == [[1, None], [2, None]]


@pytest.mark.parametrize("jump", [3e7 + 0.4, -3e7 - 0.7, 3600, -2.6, -NOW])
def test_a_jump_of_the_wall_clock_moves_only_the_labels(jump):
    script = Script("arrival")
    script.wait(10.2)
    script.offset += jump
    script.wait(10)
    assert 19 <= len(script.steps) <= 21
    assert script.times()[-1] == script.wall // 1 - 1


def test_a_suspended_process_does_not_catch_up():
    script = Script("arrival")
    script.say(a=1)
    script.monotonic += 5000
    script.wait(2)
    assert script.times(NOW) == [0, 5000, 5001]


def test_a_restart_keeps_the_open_step():
    script = Script("arrival", period=60.0)
    script.say(a=1)
    script.restart(after=5)
    script.say(b=2)
    script.wait(60)
    script.say(a=3)
    script.restart(after=600)
    assert script.rows() == [[1, 2], [3, None]]


@pytest.mark.parametrize("clock", ["arrival", "payload"])
def test_unknown_streams_are_counted_and_ignored_ones_are_not(clock):
    script = Script(clock)
    script.say(NOW, b=1, stranger=2, ignored=3, a=4)
    script.say(NOW, stranger=5)
    script.say(NOW, ignored=5)
    script.wait(5)
    assert script.rows()[0] == [4, 1]
    assert script.dropped == {"unknown_stream": 2}


def test_free_slots_go_to_streams_as_first_seen():
    script = Script("arrival", streams=2)
    script.say(z=1)
    script.say(y=2, x=3)
    script.wait(1)
    assert (script.slots.names, script.rows()) == (["z", "y"], [[1, 2]])
    assert script.dropped == {"no_free_slot": 1}


def test_endless_new_names_do_not_fill_the_cache():
    script = Script("arrival")
    for number in range(30_000):
        script.say(**{f"car{number}": 1})
    assert len(script.slots.routes) < 11_000
    assert script.dropped == {"unknown_stream": 30_000}
