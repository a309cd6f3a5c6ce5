import json
import re
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edged import messages
from edged.incidents.commands import COMMANDS
from edged.incidents.events import Result
from edged.incidents.settings import StreamRule
from edged.messages import Speaker
from tests.support.bundles import quick_bundle
from tests.support.schemas import SCHEMAS, check, validator
from tests.support.timelines import NOW, WatchScript

RESULT = Result(7, 130.0, 120.0, 5, True, None)
BOILER = Speaker("gw1", "boiler", ZoneInfo("Europe/Berlin"))


def stream(name="T3", change="up", value=33.712, expected=25.0312, **more):
    figures = {"value": value, "expected": expected}
    return (
        {"name": name, "w": 9, "change": change, "since": "2026-04-04T10:00:00Z"} | figures | more
    )


def raised(*streams, count=None):
    return BOILER.alarm("1", "raised", RESULT, NOW, list(streams), count or len(streams)).payload


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"unit": "°C"}, "is 33.7 °C, expected about 25"),
        ({"value": 4.1234, "expected": 4.2012, "change": "down"}, "is 4.123, expected about 4.2"),
        ({"value": 150_321.5, "expected": 1204.4}, "is 150322, expected about 1204"),
        ({"value": 24.0, "expected": 12.0, "unit": "/h"}, "is 24/h, expected about 12"),
        ({"value": 1e300}, "is 1e+300, expected about 25"),
        ({"value": 24.9}, "is up on average, now at 24.9, expected about 25.03"),
        ({"change": "noisier"}, "is noisier than usual, now at 33.71"),
        ({"change": "stuck", "value": 85.0}, "is stuck at 85, expected about 25"),
        ({"change": "high", "value": -9.96, "limit": -10.0}, "is -9.96, above its limit of -10"),
        ({"expected": None}, "is up at 33.71"),
        ({"value": None, "expected": None}, "is up"),
    ],
)
def test_the_text_says_what_a_stream_reads_in_the_sites_time(keys, expected):
    assert raised(stream(**keys))["text"] == f"boiler: T3 {expected}, since 4 Apr 12:00"


@pytest.mark.parametrize(
    ("count", "rest"),
    [
        (2, "fan is noisier than usual, now at 33.71"),
        (3, "fan and flow have changed too"),
        (1502, "fan, flow and 1,499 more have changed too"),
    ],
)
def test_the_text_leads_with_the_likeliest_cause(count, rest):
    streams = [stream(), stream("fan", "noisier"), stream("flow")][:count]
    text = raised(*streams, count=count)["text"]
    assert text == f"boiler: T3 is 33.7, expected about 25, since 4 Apr 12:00; {rest}"


def test_an_adopted_change_says_how_far_it_still_is():
    last = raised(stream("fan", reason="recovered"), stream(unit="°C", reason="adopted"))
    incident, alarm = (BOILER.cleared(kind, last, NOW, "adopted") for kind in ("incident", "alarm"))
    assert incident.payload["text"].startswith("gw1 boiler: ")
    assert incident.payload["text"].endswith("T3 is 33.7 °C, still 8.7 °C above where it was")
    assert (incident.payload["reason"], alarm.payload["reason"]) == ("adopted", "accept")


def test_the_text_stays_one_short_line_whatever_the_names():
    names = ["a\nb\x1b[2J\u2028\u202e", "x" * 900 + "/temp", "y" * 900]
    alarm = raised(*(stream(name, unit="\n") for name in names))
    for text in alarm["text"], BOILER.cleared("incident", alarm, NOW, "reset").payload["text"]:
        assert text.isprintable()
        assert len(text) < 200
        assert "x/temp" in text
    assert [one["name"] for one in alarm["streams"]] == names


@pytest.mark.parametrize("g", [np.inf, np.nan, np.float32(1.5)])
def test_json_is_strict_whatever_the_number(g):
    stat = BOILER.stat(RESULT._replace(g=g), NOW, paused=False)
    assert np.isfinite(json.loads(messages.encode(stat.payload))["g"])


def test_every_kind_of_message_meets_its_schema_and_its_delivery():
    names = [f"s{number}" for number in range(2400)]
    table = np.random.default_rng(0).normal(size=(60, len(names)))
    table[5:, 0] += 8
    table[25:, 1:1200] += 8
    table[:, 1200:] = np.nan
    rules = (StreamRule(match="s0", unit="V", high=4),)
    script = WatchScript(quick_bundle(names, period_s=0.25), "arrival", streams=rules)
    script.run(names, table)
    script.command("ack", by="day shift", note="on it", request="1", colour="red")
    script.command("shelve", streams=["s2399"])
    script.command("pause")
    script.wait(3)
    for message in script.said:
        check(message.topic, json.loads(messages.encode(message.payload)))
    assert {alarm["state"] for alarm in script.on("alarm")} == {"raised", "updated", "cleared"}
    assert script.on("alarm")[-1]["count"] > len(script.on("alarm")[-1]["streams"]) == 1000
    assert script.on("silent")[-1]["count"] == 1199
    assert {(message.topic, message.qos, message.retain) for message in script.said} == {
        ("plant/stat", 0, False),
        ("plant/alarm", 1, True),
        ("plant/incident", 1, False),
        ("plant/incidents", 1, True),
        ("plant/reply", 1, False),
        ("plant/silent", 1, True),
    }


def test_the_schema_of_cmd_has_the_commands():
    assert validator("cmd").schema["properties"]["command"]["enum"] == list(COMMANDS)


def test_the_manuals_examples_meet_the_schemas():
    page = (SCHEMAS.parent / "messages.md").read_text()
    examples = re.findall(r"^## `(\w+)`.*?```json\n(.*?)```", page, re.DOTALL | re.MULTILINE)
    assert len(examples) == len(list(SCHEMAS.iterdir()))
    for kind, example in examples:
        check(kind, json.loads(example))
