import pytest

from edged.demo.plant import FAULTS, PERIOD_S, Plant
from edged.demo.story import ACT_STEPS, FAULT_AT, REPAIR_AT, Story
from edged.errors import RunError
from edged.units import format_time

WORN = list(FAULTS[0].streams)
RAISED, CLEARED = FAULT_AT + 12, REPAIR_AT + 30
GOOD = {RAISED: ("raised", WORN[:1]), RAISED + 10: ("updated", WORN), CLEARED: ("cleared", WORN)}


def play(alarms, steps=range(ACT_STEPS)):
    lines = []
    story = Story(Plant(0), lines.append)
    for step in steps:
        time = format_time(step * PERIOD_S)
        story.hear("stat", {"time": time, "g": step**2, "h": 100.0, "alarm": False})
        if step in alarms:
            state, names = alarms[step]
            streams = [{"name": name} for name in names]
            story.hear("alarm", {"time": time, "state": state, "streams": streams, "text": "…"})
    return story, "\n".join(lines)


def test_the_right_story_is_told_and_summed_up():
    story, _ = play(GOOD)
    assert story.told
    assert "1 hour after" in story.summary() and ", ".join(WORN) in story.summary()


def test_lost_steps_lose_no_part_of_it():
    _, text = play(GOOD, [step for step in range(ACT_STEPS) if step != FAULT_AT])
    assert text.count(FAULTS[0].begins) == 1


@pytest.mark.parametrize(
    ("alarms", "complaint"),
    [
        ({}, "the fault raised no alarm"),
        ({FAULT_AT - 1: ("raised", WORN)}, "before the fault"),
        ({RAISED: ("raised", ["tank/level", *WORN])}, "blamed tank/level"),
        ({RAISED: ("raised", WORN), REPAIR_AT - 1: ("cleared", WORN)}, "while the fault lasted"),
        ({RAISED: ("raised", WORN[:1]), CLEARED: ("cleared", WORN[:1])}, f"never named {WORN[1]}"),
        ({RAISED: ("raised", WORN)}, "did not clear"),
    ],
)
def test_a_wrong_story_fails(alarms, complaint):
    with pytest.raises(RunError, match=complaint):
        play(alarms)


def test_a_later_false_alarm_is_called_one():
    _, text = play({**GOOD, ACT_STEPS + 5: ("raised", ["tank/level"])}, range(2 * ACT_STEPS))
    assert text.count("false alarm") == 1 and FAULTS[1].begins in text
