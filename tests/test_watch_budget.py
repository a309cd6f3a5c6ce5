"""The budget holds, and faults are still caught, when readings go missing."""

from functools import cache

import numpy as np
import pytest

from calib.calibrate import calibrate
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local import LOCAL_KINDS
from tests.support.timelines import WatchScript

STREAMS, ARL0, STEPS = 20, 150, 6000
NAMES = tuple(f"s{number}" for number in range(STREAMS))


@cache
def calibrated(local):
    choice = GlobalChoice()
    return calibrate(LOCAL_KINDS[local](), STREAMS, ARL0, global_choice=choice, period_s=1, seed=1)


def scattered(table, random):
    table[random.random(table.shape) < 0.3] = np.nan


def half_die(table, random):
    table[200:, STREAMS // 2 :] = np.nan


def half_never_speak(table, random):
    table[:, STREAMS // 2 :] = np.nan


@pytest.mark.parametrize("lose", [scattered, half_die, half_never_speak])
@pytest.mark.parametrize(
    ("local", "clock"),
    [("adaptive", "arrival"), ("cusum", "payload"), ("nonparametric", "arrival")],
)
def test_false_alarms_stay_within_twice_the_budget(local, clock, lose):
    random = np.random.default_rng(2)
    table = random.normal(size=(STEPS + 50, STREAMS))
    table[STEPS:, 3] += 3
    lose(table, random)
    script = WatchScript(calibrated(local), clock).run(NAMES, table)
    alarms = script.on("alarm")
    false = [alarm for alarm in alarms if alarm["state"] == "raised" and alarm["step"] < STEPS]
    assert len(false) <= 2 * STEPS / ARL0
    assert alarms[-1]["state"] != "cleared"
    assert alarms[-1]["streams"][0]["name"] == "s3"
