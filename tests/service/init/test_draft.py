"""From messages to a configuration, with no broker."""

import json
import random
import tomllib
from pathlib import Path

import pytest

from edged.errors import InputError, RunError
from edged.ingest.decoder import Decoder
from edged.ingest.formats import sparkplug
from edged.ingest.limits import Limits
from edged.ingest.topics import covers, narrowed, without_covered
from edged.refit.roster import MOST_STREAMS
from edged.service.config import UNDER_SYSTEMD, parse_config
from edged.service.init.broker import settings
from edged.service.init.draft import Draft
from edged.service.init.scout import MOST_KEPT, Scout
from tests.support.sparkplug import DOUBLE, metric, payload

BIRTH = payload(metric(name="Flow", alias=1, datatype=DOUBLE, double=2.5), seq=0)
SHELLY = {"method": "NotifyStatus", "params": {"switch:0": {"id": 0, "apower": 96.4}}}


def as_bytes(said):
    text = said if isinstance(said, str | bytes) else json.dumps(said)
    return text if isinstance(text, bytes) else text.encode()


def scouted(live, retained=None, filters=("#",)):
    scout = Scout(filters, Limits())
    for messages, kept in ((retained or {}, True), (live, False)):
        scout.take([(topic, as_bytes(said), kept) for topic, said in messages.items()], 0.0, 0.0)
    return scout


class Result:
    def __init__(self, *heard, folder="/home/plant", **more):
        self.draft = Draft(scouted(*heard, **more), 20.0)
        self.text = self.draft.text(settings({}), Path(folder), 9410)
        self.said = "\n".join([*self.draft.findings(), *self.draft.advice()])
        self.config = parse_config(self.text, Path(folder, "config.toml"))
        self.filters = [one.topic for one in self.config.monitors[0].sources]

    def read(self, messages):
        """Return the streams that each monitor's decoder finds."""
        found = []
        for monitor in self.config.monitors:
            decoder = Decoder(monitor.sources, Limits(), lambda reason, detail: None)
            batches = [decoder.decode(topic, as_bytes(said), 0) for topic, said in messages.items()]
            found.append({name for batch in batches for one in batch for name in one.names})
        return found


def test_each_family_is_named_and_its_housekeeping_left_out():
    messages = {
        "zigbee2mqtt/freezer": {"temperature": -18.5, "linkquality": 70, "battery": 80},
        "zigbee2mqtt/bridge/health": {"os": {"memory_percent": 41.2}},
        "tele/shop/SENSOR": {"ENERGY": {"Total": 91.2, "Power": 730}},
        "tele/shop/STATE": {"Heap": 26},
        "cmnd/shop/POWER": "ON",
        "stat/shop/POWER": "ON",
        "spBv1.0/G/NBIRTH/edge": BIRTH,
        "pump/events/rpc": SHELLY,
        "pump/status/switch:0": {"id": 0, "apower": 96.4},
        "pump/online": "true",
        "node/sensor/return/state": "47.3",
        "node/sensor/node_uptime/state": "8123",
        "rtl_433/gw/events": {"model": "TH", "id": 7, "temperature_C": 6.8, "battery_ok": 1},
        "rtl_433/gw/devices/TH/7/temperature_C": "6.8",
        "plant/press": {"cycle_time": 4.1, "RSSI": -60, "uptime_s": 5, "msgCount": 9, "ts": 1e9},
        "plant/battery/voltage": "48.2",
        "plant/temp_battery": "31",
        "plant/boiler/set": "60",
        "plant/tags": {"timestamp": 1, "values": [{"id": "Oven", "v": 1, "q": True, "t": 1}]},
        "plant/log": "hello",
        "edged/gw/status": {"received": 5},
        "edged/gw/check": "1",
        "$SYS/broker/clients/total": "3",
    }
    result = Result(messages)
    watched = {
        "zigbee2mqtt/freezer/temperature",
        "tele/shop/SENSOR/ENERGY/Power",
        "spBv1.0/G/edge/Flow",
        "pump/switch:0/apower",
        "node/sensor/return/state",
        "rtl_433/gw/events/TH/7/temperature_C",
        "plant/press/cycle_time",
        "plant/battery/voltage",
        "plant/temp_battery",
        "plant/tags/Oven",
    }
    assert result.read(messages) == [watched] == [set(result.draft.watched)]
    for words in (
        *("Zigbee2MQTT: 1 device (freezer), 1 stream", "Tasmota: 1 device (shop)", "Kepware:"),
        *("signal strength: plant/press/RSSI", "linkquality", "text: plant/log"),
        "edged's own: edged/gw/check, edged/gw/status",
    ):
        assert words in result.said
    assert result.config.monitors[0].false_alarm_every == 7 * 86400


def test_sleepy_and_later_devices_are_picked_up():
    retained = {"tele/pump/LWT": "Online", "zigbee2mqtt/bridge/state": "online", "well/level": "3"}
    result = Result({"a/events/rpc": SHELLY}, retained)
    later = {
        "tele/new/SENSOR": {"AM2301": {"Humidity": 50}},
        "zigbee2mqtt/store/new": {"co2": 500, "linkquality": 9},
        "well/new": {"flow": 1, "rssi": -70},
        "b/events/rpc": SHELLY,
    }
    assert result.read(later) == [
        {"tele/new/SENSOR/AM2301/Humidity", "zigbee2mqtt/store/new/co2"}
        | {"well/new/flow", "b/switch:0/apower"}
    ]
    assert "No reading yet from pump" in result.said
    assert "well/level         0  retained" in result.said


@pytest.mark.parametrize(
    ("topics", "given", "written"),
    [
        (["oven/t", "kiln/t", "junk/uptime"], ["#"], ["kiln/#", "oven/#"]),
        (["line1/t", "line2/t"], ["#"], ["#"]),
        (["oven/t"], ["+/t", "slow/#"], ["+/t", "slow/#"]),
        (["zigbee2mqtt/a/t"], ["zigbee2mqtt/a/#"], ["zigbee2mqtt/a/#"]),
        (["home/zigbee2mqtt/a/t"], ["home/#"], ["home/zigbee2mqtt/#", "home/#"]),
    ],
)
def test_the_sources_are_general_but_stay_within_what_was_asked_for(topics, given, written):
    assert Result(dict.fromkeys(topics, "1"), filters=given).filters == written


def test_units_come_from_the_messages_and_are_never_spread_to_a_stream_with_another():
    exposes = {"exposes": [{"property": "temperature", "unit": "°C"}]}
    discovery = {"~": "p", "stat_t": "~/air", "unit_of_meas": "ppm"}
    retained = {
        "zigbee2mqtt/bridge/devices": [{"friendly_name": x, "definition": exposes} for x in "ab"],
        "homeassistant/sensor/a/config": discovery | {"val_tpl": "{{ value_json.co2 }}"},
        "homeassistant/sensor/b/config": discovery | {"val_tpl": "{{ value_json.voc * 1000 }}"},
        "homie/kiln/top/t/$unit": "K",
    }
    live = {
        **{f"zigbee2mqtt/{name}": {"temperature": 1} for name in "ab"},
        **{
            f"tele/{name}/SENSOR": {"X": {"Temperature": 1}, "TempUnit": scale}
            for name, scale in zip("abc", "CCF", strict=True)
        },
        "tele/plug/SENSOR": {"ENERGY": {"Power": 730, "Factor": 0.9, "ExportPower": 20}},
        "p/laser": {"ENERGY": {"Power": 3}},
        "homie/kiln/top/t": "900",
        "p/air": {"co2": 500, "voc": 1},
        "p/tank": {"value": 2, "unit": "m"},
        "p/senml": [{"bn": "t9:", "bu": "Cel", "n": "t", "v": 1}],
    }
    assert {one.match: one.unit for one in Result(live, retained).config.monitors[0].streams} == {
        "zigbee2mqtt/*/temperature": "°C",
        "tele/a/SENSOR/X/Temperature": "°C",
        "tele/b/SENSOR/X/Temperature": "°C",
        "tele/c/SENSOR/X/Temperature": "°F",
        "tele/plug/SENSOR/ENERGY/Power": "W",
        "tele/plug/SENSOR/ENERGY/ExportPower": "W",
        "homie/kiln/top/t": "K",
        "p/air/co2": "ppm",
        "p/tank": "m",
        "p/senml/t9:t": "°C",
    }


def test_thousands_of_streams_are_shared_among_monitors_in_few_lines():
    messages = {f"plant/m{number}/t": "1" for number in range(3000)}
    messages |= {f"zigbee2mqtt/{number:x}": {"t": 1} for number in range(1200)}
    result = Result(messages)
    shares = result.read(messages | {"plant/later": "1"})
    assert sorted(name for one in shares for name in one) == sorted(
        [*result.draft.watched, "plant/later"]
    )
    assert len(result.draft.watched) == 4200 and max(map(len, shares)) < MOST_STREAMS
    assert result.text.count("\n") < 80 and result.said.count("\n") < 100


def test_endless_streams_fill_no_memory_and_get_advice():
    scout = scouted({f"p/{number}": list(range(5000)) for number in range(14)})
    assert sum(len(one.names) for one in scout.topics.values()) == MOST_KEPT
    with pytest.raises(RunError, match="--topic"):
        Draft(scout, 1.0).text(settings({}), Path(), 9410)


def test_without_its_extra_sparkplug_waits_in_a_comment(monkeypatch):
    monkeypatch.setattr(sparkplug, "_schema", lambda: None)
    messages = {"spBv1.0/G/NBIRTH/edge": BIRTH}
    with pytest.raises(InputError, match=r"edged\[sparkplug\]"):
        Result(messages)
    result = Result(messages | {"plant/t": "1"})
    assert result.read(messages | {"plant/t": "1"}) == [{"plant/t"}]
    assert '# topic = "spBv1.0/#"' in result.text and "edged[sparkplug]" in result.said


def test_in_etc_the_state_goes_where_the_systemd_unit_can_write():
    assert Result({"a": "1"}).config.state_dir == Path("/home/plant/state")
    assert Result({"a": "1"}, folder="/etc/edged").config.state_dir == UNDER_SYSTEMD


def test_the_hints_work_once_their_marks_are_removed():
    text = Result({"spBv1.0/G/NBIRTH/edge": BIRTH}).text
    for key in ("period", "commands", "request_rebirth", "password_file"):
        text = text.replace(f"# {key} =", f"{key} =")
    config = parse_config(text, Path("config.toml"))
    [monitor] = config.monitors
    assert config.http.password_file.name == "page-password"
    assert (monitor.period, monitor.commands, monitor.sources[0].request_rebirth) == (
        60,
        True,
        True,
    )


LEVELS = [
    *("plant", "tele", "zigbee2mqtt", "homie", "edged", "sensor", "state", "status", "switch:0"),
    *("events", "rpc", "SENSOR", "set", "rssi", "Uptime", "stat", "POWER", "t", "line1", "line2"),
    *("", " ", " x ", '"', "'''", "\\", '"]\n[log]\n', "\r", "\x1b[2J", "\x7f", "\x9b", "\u202e"),
    *("*", "?", "[a]", "$x", "°é", "\U0001f321", "\U000e0001", "\ufeff", "\u2028", "\\u0041"),
]


def odd_payload(chance):
    key, unit = chance.choice(LEVELS), chance.choice(LEVELS)
    return chance.choice(
        [
            *("1.5", "ON", "text", "", b"\xff\x00", "{", SHELLY, [1, 2]),
            {key: 1, "t": {"value": 2, "unit": unit}, "rssi": 3},
            {"value": 1, "unit": unit},
            {"Temperature": 1, "TempUnit": [unit], key: [{"id": unit, "v": 1}]},
            [{"bn": key, "n": "t", "u": unit, "v": 1}],
        ]
    )


@pytest.mark.parametrize("seed", range(4))
def test_whatever_the_topics_what_is_shown_is_what_is_watched_and_text_stays_text(seed):
    chance = random.Random(seed)
    for _ in range(30):
        levels = chance.sample(LEVELS, chance.choice([4, 12, len(LEVELS)]))
        topics = ["/".join(chance.choices(levels, k=chance.randint(1, 4))) for _ in range(40)]
        shapes = ("{}/events/rpc", "{}/sensor/t/state", "tele/{}/SENSOR", "zigbee2mqtt/{}")
        topics += [shape.format(chance.choice(levels)) for shape in chance.sample(shapes, 2)]
        messages = {topic: odd_payload(chance) for topic in topics if topic} | {"sure/t": "1"}
        narrow = ["+/t", f"{chance.choice(levels)}/#", f"+/{chance.choice(levels)}/#"]
        filters = without_covered(chance.choice([["#"], ["#", *narrow], narrow]))
        result = Result(messages, filters=filters)
        assert result.read(messages) == [set(result.draft.watched)]
        assert set(tomllib.loads(result.text)) == {"name", "state_dir", "mqtt", "http", "monitor"}
        assert (result.text + result.said).replace("\n", "").isprintable()


def test_a_narrowed_filter_matches_just_what_both_match():
    chance = random.Random(0)
    topics = ["/".join(chance.choices("ab", k=chance.randint(1, 4))) for _ in range(100)]
    filters = ["#", "a/#", "+/b", "a/+/#", "+/+/a", "a", "+/#", "a/b/#", "+"]
    for one, other in ((one, other) for one in filters for other in filters):
        if both := [topic for topic in topics if covers(one, topic) and covers(other, topic)]:
            assert [topic for topic in topics if covers(narrowed(one, other), topic)] == both
