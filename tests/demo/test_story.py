import pytest

from edged.demo.plant import FAULTS, PERIOD_S, Plant
from edged.demo.story import ACT_STEPS, SPANS, Story
from edged.errors import RunError
from edged.units import format_time

WORN, CLOGGED = (list(fault.streams) for fault in FAULTS[:2])
(WEARS, REPLACED), (CLOGS, CHANGED) = SPANS
SECOND = {CLOGS + 1: ("b", "raised", CLOGGED), CHANGED + 9: ("b", "cleared", CLOGGED)}
RAISED = {WEARS + 11: ("a", "raised", WORN[:1])}
GOOD = RAISED | SECOND | {WEARS + 25: ("a", "updated", WORN), REPLACED + 9: ("a", "cleared", WORN)}


def play(incidents, steps=range(ACT_STEPS)):
    lines = []
    story = Story(Plant(0), lines.append)
    for step in steps:
        time = format_time(step * PERIOD_S)
        story.hear("stat", {"time": time, "g": step**2, "h": 100.0, "alarm": False})
        if step in incidents:
            identity, state, names = incidents[step]
            said = {"id": identity, "time": time, "state": state, "text": "…"}
            story.hear("incident", said | {"streams": [{"name": name} for name in names]})
    return story, "\n".join(lines)


def test_the_right_story_is_told_and_summed_up():
    story, _ = play(GOOD)
    assert story.told
    assert f"1 hour after it began: {', '.join(WORN)}" in story.summary()
    assert f"10 minutes after it began: {CLOGGED[0]}" in story.summary()


def test_lost_steps_lose_no_part_of_it():
    _, text = play(GOOD, [step for step in range(ACT_STEPS) if step != WEARS])
    assert text.count(FAULTS[0].begins) == 1


@pytest.mark.parametrize(
    ("incidents", "complaint"),
    [
        (RAISED | {CLOGS + 1: ("a", "updated", WORN + CLOGGED)}, "a fault raised no incident"),
        ({WEARS - 1: ("a", "raised", WORN)}, "which has no fault"),
        ({WEARS + 1: ("a", "raised", ["tank/level", *WORN])}, "blamed tank/level"),
        (RAISED | {WEARS + 20: ("c", "raised", WORN[1:])}, "raised two incidents"),
        (GOOD | {REPLACED - 1: ("a", "cleared", WORN)}, "while its fault lasted"),
        (GOOD | {REPLACED + 9: ("a", "cleared", WORN[:1])}, f"never named {WORN[1]}"),
        (RAISED | SECOND, "did not clear"),
    ],
)
def test_a_wrong_story_fails(incidents, complaint):
    with pytest.raises(RunError, match=complaint):
        play(incidents)


def test_a_later_false_alarm_is_called_one():
    _, text = play(GOOD | {ACT_STEPS + 5: ("c", "raised", ["tank/level"])}, range(2 * ACT_STEPS))
    assert text.count("false alarm") == 1 and FAULTS[2].begins in text
