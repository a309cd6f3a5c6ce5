"""What release 0.1.0 computed and said, which every later one is held to.

That release wrote the files in `fixtures/release-0.1.0`, and they are never written again.
"""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from edged import Monitor, load_bundle
from edged.detect.global_statistics import GlobalChoice
from edged.files import unseal
from tests.support.faults import healthy
from tests.support.timelines import WatchScript

FIXTURES = Path(__file__).with_name("fixtures")
PINS = FIXTURES / "release-0.1.0"


@cache
def pinned(name):
    return unseal("pin", 1, (PINS / f"{name}.pin").read_bytes())


def without_limit(local, kind):
    choice = GlobalChoice(kind, **pinned("statistics")["choices"][kind])
    return replace(load_bundle(PINS / f"{local}.msgpack"), h=1e30, global_choice=choice)


def run_fitted(case):
    bundle = load_bundle(next(FIXTURES.rglob(case["bundle"])))
    times = case["start"] + bundle.period_s * np.arange(len(case["values"]))
    return list(map(Monitor(bundle).step, case["values"], times.tolist()))


@pytest.mark.parametrize("kind", pinned("statistics")["choices"])
@pytest.mark.parametrize("local", pinned("statistics")["g"])
def test_g_is_the_same_at_every_step(local, kind):
    monitor, pin = Monitor(without_limit(local, kind)), pinned("statistics")
    found = [monitor.step(row).g for row in pin["values"]]
    np.testing.assert_allclose(found, pin["g"][local][kind], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("local", pinned("states")["running"])
def test_a_saved_state_goes_on_with_the_same_g(local):
    monitor, pin = Monitor(without_limit(local, "combined")), pinned("statistics")
    monitor.restore(pinned("states")["running"][local])
    found = [monitor.step(row).g for row in pin["values"][110:]]
    np.testing.assert_allclose(found, pin["g"][local]["combined"][110:], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", pinned("fitted"))
def test_a_fitted_bundle_has_the_same_g_up_to_the_same_alarm(name):
    case = pinned("fitted")[name]
    results, (step, _, index, change, since) = run_fitted(case), case["alarms"][0]
    found = [result.g for result in results[: step + 1]]
    np.testing.assert_allclose(found, case["g"], rtol=1e-3, atol=1e-3)
    first = next(result for result in results if result.event)
    cause = first.event.causes[0]
    assert (first.step, cause.index, cause.change, cause.since) == (step, index, change, since)


@pytest.mark.parametrize("name", [name for name, case in pinned("fitted").items() if case["end"]])
def test_a_fitted_bundle_holds_its_alarm_as_long_and_clears_it(name):
    case = pinned("fitted")[name]
    (raised, *_), (cleared, *_) = case["alarms"]
    in_alarm = [result.alarm for result in run_fitted(case)]
    assert all(in_alarm[raised : min(cleared, case["end"])])
    assert not any(in_alarm[case["end"] + 100 :])


def test_every_message_keeps_its_fields_their_types_and_its_delivery():
    def shape(value):
        if isinstance(value, dict):
            return {(key, *inner) for key, item in value.items() for inner in shape(item)}
        return shape(value[0]) if isinstance(value, list) and value else {(type(value),)}

    def words(topic, payload):
        return topic, *map(payload.get, ("state", "reason")), "paused" in payload

    names, table = tuple("abcdefgh"), healthy(300, 8)
    table[40:140, 0] += 4
    table[44:140, 1] -= 1.5
    table[200:, 2] += 5
    table[:, 7] = np.nan
    bundle = replace(load_bundle(PINS / "adaptive.msgpack"), streams=names)
    script = WatchScript(bundle, "arrival").run(names, table)
    script.command("pause")
    script.wait(2)
    today = {words(one.topic, one.payload): one for one in reversed(script.said)}
    for released in map(json.loads, (PINS / "messages.jsonl").read_text().splitlines()):
        ours = today[words(released["topic"], released["payload"])]
        assert shape(released["payload"]) <= shape(ours.payload)
        assert (ours.qos, ours.retain) == (released["qos"], released["retain"])
