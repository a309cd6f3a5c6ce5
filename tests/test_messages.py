import json
import re

import numpy as np
import pytest

from edged import messages
from edged.detect.events import Result
from edged.reporter import COMMANDS
from tests.support.bundles import quick_bundle
from tests.support.schemas import SCHEMAS, check, validator
from tests.support.timelines import NOW, WatchScript

RESULT = Result(7, 130.0, 120.0, 5, True, None)


def raised(names, count=None):
    changes = ["up", "noisier", "down"]
    streams = [messages.changed(*one, NOW) for one in zip(names, [9, 8, 7], changes, strict=False)]
    return messages.alarm("boiler", "1", "raised", RESULT, NOW + 60, streams, count or len(names))


@pytest.mark.parametrize(
    ("names", "count", "expected"),
    [
        (["temp"], 1, "temp is up"),
        (["temp", "fan"], 2, "temp is up and fan is noisier"),
        (["temp", "fan", "flow"], 3, "temp is up, fan is noisier and flow is down"),
        (["temp", "fan", "flow"], 1502, "temp is up, fan is noisier and 1,500 more have changed"),
    ],
)
def test_the_text_is_a_sentence(names, count, expected):
    assert raised(names, count).payload["text"] == f"boiler: {expected} since 15 Jan 08:00 UTC"


def test_the_text_stays_one_short_line_whatever_the_names():
    names = ["a\nb\x1b[2J\u2028\u202e", "x" * 900 + "/temp", "y" * 900]
    alarm = raised(names).payload
    for text in alarm["text"], messages.cleared("boiler", alarm, NOW, "replaced").payload["text"]:
        assert text.isprintable()
        assert len(text) < 200
        assert "x/temp" in text
    assert [one["name"] for one in alarm["streams"]] == names


@pytest.mark.parametrize("g", [np.inf, np.nan, np.float32(1.5)])
def test_json_is_strict_whatever_the_number(g):
    stat = messages.stat("plant", RESULT._replace(g=g), NOW, paused=False)
    assert np.isfinite(json.loads(messages.encode(stat.payload))["g"])


def test_every_kind_of_message_meets_its_schema_and_its_delivery():
    names = [f"s{number}" for number in range(2400)]
    table = np.random.default_rng(0).normal(size=(60, len(names)))
    table[5:, 0] += 8
    table[25:, 1:1200] += 8
    table[:, 1200:] = np.nan
    script = WatchScript(quick_bundle(names, period_s=0.25), "arrival").run(names, table)
    script.said += script.watch.command("pause", script.monotonic, script.wall)
    script.wait(1)
    for message in script.said:
        check(message.topic, json.loads(messages.encode(message.payload)))
    assert {alarm["state"] for alarm in script.on("alarm")} == {"raised", "updated", "cleared"}
    assert script.on("alarm")[-1]["count"] > len(script.on("alarm")[-1]["streams"]) == 1000
    assert script.on("silent")[-1]["count"] == 1200
    assert {(message.topic, message.qos, message.retain) for message in script.said} == {
        ("plant/stat", 0, False),
        ("plant/alarm", 1, True),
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
