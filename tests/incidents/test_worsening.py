"""An old or acknowledged incident must not hide what happens next."""

import math

import numpy as np
import pytest

from edged import Monitor
from tests.support.bundles import quick_bundle
from tests.support.faults import healthy, lives, named
from tests.support.fitted import every_model, fitted_bundle


@pytest.mark.parametrize("later", [130, 400])
@pytest.mark.parametrize("shift", [0.3, 0.5])
def test_a_jump_is_no_part_of_a_weak_fault_that_is_still_spreading(shift, later):
    values = healthy(later + 200, 200)
    values[100:, :199] += shift
    values[later:, 199] += 20
    wide, jump = lives(quick_bundle(200, h=200), values)
    assert (jump.first, jump.raised - later) in {(199, 0), (199, 1)}
    assert (wide.cleared, len(jump.last.causes) < 5) == (math.inf, True)


@every_model
def test_a_fault_that_doubles_is_told_soon_and_needs_a_new_acknowledgement(bundle):
    monitor, values = Monitor(bundle(), adopt_after=1000), healthy(1700, 4)
    values[100:, 0] += 5
    values[1050:, 0] += 150
    lives(monitor, values[:1040])
    monitor.command("ack")
    [life] = lives(monitor, values[1040:])
    (_, acknowledged), (told, worse), _ = life.events
    assert (bool(acknowledged.acknowledged), worse.acknowledged) == (True, None)
    assert (told <= 1064, worse.causes[0].value > 150) == (True, True)
    assert (life.last.reason, life.cleared) == ("adopted", told + 500)


@pytest.mark.parametrize(("command", "jump"), [(None, -50), ("accept", 50), ("reset", 50)])
def test_a_new_fault_of_a_stream_that_was_just_let_go_is_raised(command, jump):
    monitor, values = Monitor(fitted_bundle()), healthy(700, 4)
    values[100:, 0] += 8
    values[100 : 700 if command == "accept" else 500, 1] += 8
    values[535:, 1] += jump
    lives(monitor, values[:500])
    if command:
        monitor.command(command, 1)
    [new] = (one for one in lives(monitor, values[500:]) if one.raised > 500)
    assert (named(new.last), new.raised <= 537) == ([1], True)


@every_model
def test_nothing_is_adopted_that_nobody_has_seen(bundle):
    monitor, values = Monitor(bundle(), adopt_after=1000), healthy(3400, 4)
    values[100:3300, 0] += 8
    values[200:3000] = np.nan
    [life] = lives(monitor, values)
    assert (life.last.reason, life.cleared >= 3300) == ("recovered", True)


@every_model
def test_a_wild_value_in_a_fault_gives_no_warning(bundle, recwarn):
    values = healthy(200, 4)
    values[100:, 0] = np.resize([1.7e308, -1.7e308, 9], 100)
    assert lives(bundle(), values)
    assert not recwarn
