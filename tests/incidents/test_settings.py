"""`[[monitor.stream]]`: units, priorities, fixed limits and the least change."""

from dataclasses import replace

import numpy as np
import pytest

from edged import wording
from edged.incidents.settings import StreamRule
from tests.support.bundles import quick_bundle
from tests.support.faults import healthy
from tests.support.fitted import every_model
from tests.support.plants import START, fit_table
from tests.support.timelines import WatchScript

NAMES = ("freezer1/temp", "freezer2/temp", "door", "fan[1]")


def run(bundle, values, *rules, **more):
    streams = tuple(StreamRule(**rule) for rule in rules)
    script = WatchScript(replace(bundle, streams=NAMES), "arrival", streams=streams, **more)
    return script.run(NAMES, values)


def news(script):
    said = (one for one in script.on("incident") if one["state"] != "updated")
    return [(one.get("reason", "raised"), one["step"]) for one in said]


@pytest.mark.parametrize("slots", [None, NAMES])
def test_the_last_table_to_give_a_key_decides_it_also_for_streams_that_come_late(slots):
    rules = (
        StreamRule(match="*", priority="low"),
        StreamRule(match="freezer*/temp", unit="°C", priority="high"),
        StreamRule(match="freezer1/*", priority="normal"),
    )
    values = healthy(200, 4)
    values[:20, 1] = np.nan
    for stream, start in ((0, 50), (1, 100), (3, 150)):
        values[start:, stream] += 9
    script = WatchScript(quick_bundle(slots or 4), "arrival", streams=rules).run(NAMES, values)
    said = script.on("incident")
    assert [one["priority"] for one in said] == ["normal", "high", "low"]
    assert [one["streams"][0].get("unit") for one in said] == ["°C", "°C", None]
    assert said[0]["text"].startswith("gw plant: freezer1/temp is ") and " °C, " in said[0]["text"]


@every_model
@pytest.mark.parametrize(("key", "sign", "word"), [("high", 1, "up"), ("low", -1, "down")])
def test_a_limit_is_raised_at_once_and_is_never_adopted_or_accepted(bundle, key, sign, word):
    values = healthy(900, 4).clip(-3, 3)
    values[100:700, 3] = sign * (3.5 + 0.1 * np.abs(values[100:700, 3]))
    rule = {"match": "fan[1]", key: sign * 3.4}
    script = run(replace(bundle(), h=1e30), values[:500], rule, adopt_after_s=100)
    with pytest.raises(ValueError, match="beyond its limit"):
        script.command("accept")
    reply = script.command("accept", streams=["*"])[0].payload
    assert "Still beyond a fixed limit: fan[1]" in reply["text"]
    script.run(NAMES, values[500:])
    (_, raised), (reason, cleared) = news(script)
    assert (raised, reason) == (100, "recovered")
    assert 700 <= cleared < 750
    first = script.on("incident")[0]["streams"][0]
    assert (first["change"], first["limit"]) == (key, sign * 3.4)
    assert script.on("alarm")[0]["streams"][0]["change"] == word


def test_a_limit_needs_a_new_acknowledgement_and_its_text_follows_the_reading():
    values = healthy(200, 4)
    values[50:, 2] += 8
    values[150:190, 2] += 10
    script = run(quick_bundle(4), values[:150], {"match": "door", "high": 14})
    script.command("ack")
    crossed = script.run(NAMES, values[150:152]).on("incident")[-1]
    assert ("acknowledged" in crossed, "above its limit of 14" in crossed["text"]) == (False, True)
    stream = crossed["streams"][0] | {"value": 9.0}
    assert wording.change(stream) == "was above its limit of 14, now at 9"


def test_a_reading_that_hovers_at_its_limit_is_few_incidents():
    values = healthy(600, 4)
    script = run(quick_bundle(4), values, {"match": "door", "high": 0.5})
    assert np.count_nonzero(np.diff(values[:, 2] > 0.5)) > 200
    assert len(news(script)) <= 7
    assert len(script.on("incident")) < 30


def test_a_named_stream_that_goes_on_to_pass_its_limit_is_told_at_once():
    values = healthy(300, 4)
    values[50:, 2] += 6
    values[203:, 2] += 4.5
    values[:203, 2] = values[:203, 2].clip(max=8.9)
    script = run(quick_bundle(4), values, {"match": "door", "high": 9})
    told = [(one["state"], one["streams"][0]["change"]) for one in script.on("incident")]
    assert told[:2] == [("raised", "up"), ("updated", "high")]
    assert script.on("incident")[1]["step"] == 203


def test_a_sensor_that_dies_beyond_its_limit_is_not_called_normal():
    values = healthy(300, 4)
    values[50:100, 2], values[100:, 2] = 20, np.nan
    script = run(quick_bundle(4), values, {"match": "door", "high": 9})
    assert [reason for reason, _ in news(script)] == ["raised", "silent"]


@every_model
@pytest.mark.parametrize("streams", [1, 4])
def test_a_change_below_min_change_is_no_incident_and_hides_no_larger_one(bundle, streams):
    values = healthy(1000, 4)
    values[600:, :streams] += 3
    values[900:, 0] += 9
    script = run(bundle(), values, {"match": "*", "min_change": 6})
    [(_, raised)] = news(script)
    assert 900 <= raised < 915
    assert all(stat["g"] <= stat["h"] for stat in script.on("stat")[:900])


def test_min_change_hides_no_stuck_sensor():
    values = healthy(3200, 4)
    bundle = fit_table(START + np.arange(3000.0), values[:3000], 1e5).bundle
    values[3100:, 1] = 0.2
    script = run(bundle, values[3000:], {"match": "*", "min_change": 6})
    assert script.on("incident")[-1]["streams"][0]["change"] == "stuck"


def test_a_total_is_told_by_its_rate_an_hour_and_limited_by_its_reading():
    steps = 2 + 0.1 * healthy(3400, 4)
    steps[3100:3200, 2] *= 2
    steps[:, 2] = np.cumsum(steps[:, 2])
    bundle = fit_table(START + np.arange(3000.0), steps[:3000], 1e5).bundle
    script = run(bundle, steps[3000:], {"match": "door", "unit": "kWh", "high": steps[3350, 2]})
    fast, full = (one["streams"][0] for one in script.on("incident") if one["state"] == "raised")
    assert (fast["unit"], fast["change"]) == ("kWh/h", "up")
    assert (fast["value"], fast["expected"]) == pytest.approx((14400, 7200), rel=0.15)
    assert (full["unit"], full["value"]) == ("kWh", pytest.approx(steps[3351, 2]))
