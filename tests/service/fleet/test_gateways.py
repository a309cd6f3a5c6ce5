"""Gateways that come and go, what is said of them, and their commands."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.messages import encode
from edged.service.fleet import fleet as fleet_module
from edged.service.fleet.lookout import FleetLookout
from edged.service.journal.records import check
from edged.service.notify.matters import Conditions
from edged.service.web import metrics
from edged.service.web.screens import overview
from edged.service.web.status import Health
from tests.support.fleet import ScriptedHub, incident, listing, silent, status
from tests.support.statuses import status_of
from tests.support.timelines import NOW

OFFLINE = {"state": "offline"}
SAMPLE = Path(__file__).parents[2] / "fixtures/checkpoint-2/fleet.json"


@pytest.fixture
def hub():
    hub = ScriptedHub("gw1", "gw2")
    return hub.hear("gw1/plant/incidents", listing()).hear("gw2/plant/incidents", listing()).run()


def test_a_gateway_that_falls_silent_is_one_incident_until_it_is_back(hub):
    hub.hear("gw1/plant/incident", incident("a"))
    del hub.alive["gw1"]
    assert (hub.run(30).row("gw1").state, hub.story("fleet")) == ("online", [])
    assert (hub.run(1).row("gw1").state, hub.story("fleet")) == ("quiet", ["raised"])
    row = hub.hear("gw1/status", OFFLINE).run(600).row("gw1")
    assert (row.state, row.healthy, row.open, hub.fleet.rows[0]) == ("offline", False, 1, row)
    assert hub.journal.retained["fleet/incidents"]["count"] == 1
    hub.alive["gw1"] = "0.2.0"
    assert hub.run(1).story("fleet") == ["raised", "updated", "recovered"]
    assert hub.journal.retained["fleet/incidents"]["open"] == []


@pytest.mark.parametrize(("away_s", "story"), [(8, []), (11, ["raised", "recovered"])])
def test_offline_shows_at_once_but_a_restart_is_no_incident(hub, away_s, story):
    del hub.alive["gw1"]
    assert hub.hear("gw1/status", OFFLINE).run(1).row("gw1").state == "offline"
    hub.run(away_s - 1).alive["gw1"] = "0.2.0"
    assert hub.run().story("fleet") == story


def test_a_status_that_is_replayed_is_no_sign_of_life():
    hub, old = ScriptedHub(), status(NOW - 3600)
    assert hub.hear("gw1/status", old, retained=True).run().row("gw1").state == "unknown"
    assert hub.run(30).hear("gw1/status", old).run().row("gw1").state == "quiet"
    hub.hear("gw2/status", status(NOW + hub.now - 4), retained=True)
    assert hub.run(1).row("gw2").state == "online"


def test_the_hubs_own_deafness_is_nobodys_absence(hub):
    rows = hub.run(600, hears=False).fleet.rows
    assert {(one.state, one.healthy, one.tone) for one in rows} == {("unknown", False, "unknown")}
    del hub.alive["gw2"]
    assert hub.run(25).story("fleet") == []
    hub.now += 3600  # the machine slept
    assert hub.run(25).story("fleet") == []
    assert [one["streams"][0]["name"] for one in hub.run(10).journal.open_in("fleet")] == ["gw2"]


def test_a_gateway_is_missed_after_a_restart_though_the_broker_has_forgotten_it(hub):
    again = ScriptedHub("gw2", saved=hub.fleet.snapshot()).run(35)
    assert (again.row("gw1").state, again.row("gw1").version) == ("quiet", "0.2.0")
    without_checkpoint = ScriptedHub("gw1", journal=again.journal)
    assert without_checkpoint.story("fleet") == ["recovered"]


def test_the_sample_of_the_saved_gateways_opens_whole():
    saved = json.loads(SAMPLE.read_text())
    hub = ScriptedHub(saved=saved)
    assert hub.fleet.snapshot() == saved
    assert [(one.name, one.version) for one in hub.fleet.rows] == [("gw1", "0.2.0"), ("gw2", None)]


@pytest.mark.parametrize("how", ["command", "deletion"])
def test_a_forgotten_gateway_stays_away_until_it_is_online(hub, how):
    lists = "gw1/plant/incidents", listing(incident("a"))
    del hub.alive["gw1"]
    hub.hear(*lists).run(40)
    if how == "command":
        assert hub.command("fleet", "accept", streams=["gw1"])[0]["ok"]
    else:
        hub.hear("gw1/status", b"")
    again = ScriptedHub("gw2", journal=hub.run().journal, saved=hub.fleet.snapshot())
    again.hear("gw1/status", OFFLINE, retained=True).hear(*lists, retained=True).run(60)
    assert [one.name for one in again.fleet.rows] == ["gw2"]
    assert all(one["cleared"] for one in again.journal.records.values())
    again.alive["gw1"] = "0.2.0"
    assert again.run(5).row("gw1").open == 1


def test_the_worst_come_first():
    names = "well", "shelved", "unwell", "silent", "seen", "alarm", "urgent", "gone"
    hub = ScriptedHub()
    for name in names:
        hub.hear(f"{name}/plant/incidents", listing()).hear(f"{name}/status", status())
    hub.hear("shelved/plant/incidents", listing(shelved=[{"name": "a"}]))
    hub.hear("unwell/status", status(healthy=False)).hear("silent/plant/silent", silent("a"))
    hub.hear("seen/plant/incident", incident("a", priority="high", acknowledged={}))
    hub.hear("alarm/plant/incident", incident("a")).hear("gone/status", OFFLINE)
    hub.hear("urgent/plant/incident", incident("a", priority="high")).run(1)
    assert [one.name for one in hub.fleet.rows] == list(names[::-1])
    assert [one.name for one in hub.fleet.rows if one.tone == "ok"] == ["well"]


def test_no_gateway_is_normal_once_the_hubs_loop_stands_still(hub):
    health = Health(replace(status_of(), fleet=hub.fleet.rows), told_at=0.0)
    for now, tone, online in ((1.0, "ok", b"1"), (60.0, "unknown", b"0")):
        assert overview.screen(health, now)["fleet"]["gateways"][0]["tone"] == tone
        assert b'edged_gateway_online{gateway="gw1"} ' + online in metrics.render(health, now)


def test_a_row_sums_its_monitors():
    fixed = {
        "monitors": {"plant": {}, "line": {"model_age_s": 90000, "incidents": 2, "allowed": 0.5}}
    }
    hub = ScriptedHub().hear("gw1/status", status(**fixed))
    hub.hear("gw1/plant/silent", silent("a", "b")).hear("gw1/line/silent", silent("c", count=40))
    row = hub.run(1).row("gw1")
    assert (row.silent, row.model_age_s, row.incidents, row.allowed) == (42, 90000, 5, 4.8)


def test_there_is_room_for_only_so_many_gateways_and_junk_takes_none(hub, monkeypatch):
    monkeypatch.setattr(fleet_module, "MOST_GATEWAYS", 3)
    hub.hear("junk/status", b"{").hear("<b>/status", status()).hear("hub/status", status())
    hub.hear("gw3/status", status()).hear("gw4/status", status()).run(1)
    assert sorted(one.name for one in hub.fleet.rows) == ["gw1", "gw2", "gw3"]
    assert hub.dropped == {"malformed": 2, "fleet_full": 1}


ANY = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
) | st.sampled_from(["0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59Z", "\ud800", 1e308, -1e308])
REPLY = {"command": "ack", "ok": True, "text": "Done.", "time": "2026-01-01", "incidents": ["a"]}
SOUND = {
    "status": status(problems=[{"cause": "stalled", "text": "It has stalled."}]),
    "plant/incident": incident("a", "updated", 20, acknowledged={"by": "me"}),
    "plant/alarm": incident("a", "cleared"),
    "plant/incidents": listing(incident("b"), shelved=[{"name": "a"}]),
    "plant/silent": silent("a"),
    "plant/reply": REPLY,
}


def spoilt(data, value):
    if not (isinstance(value, dict | list) and value) or data.draw(st.integers(0, 7)) == 0:
        return data.draw(ANY)
    key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy = value.copy()
    copy[key] = spoilt(data, value[key])
    if data.draw(st.integers(0, 3)) == 0:
        del copy[key]
    return copy


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from(list(SOUND)), st.sampled_from(["0.1.0", "0.2.0"]))
def test_any_field_may_hold_anything(data, topic, version):
    hub = ScriptedHub("gw1", version=version).hear("gw1/plant/incident", incident("a"))
    del hub.alive["gw1"]
    hub.hear(f"gw1/{topic}", json.dumps(spoilt(data, SOUND[topic])).encode()).run()
    row = hub.row("gw1")
    encode(row.payload)
    texts = [one.text for one in row.remarks()]
    for message in hub.said:
        if message.kind == "incident":
            check(message)
            texts.append(message.payload["text"])
    assert all(text.isprintable() for text in texts)


def test_a_command_goes_to_its_gateway_and_only_its_reply_answers_it(hub):
    hub.hear("gw1/plant/incident", incident("a"))
    answers = hub.command("gw1/plant", "shelve", incident="gw1/plant/a", by="me", **{"for": "1h"})
    [(topic, payload)] = hub.sent
    sent = json.loads(payload)
    assert (topic, sent["incident"], sent["for"]) == ("edged/gw1/plant/cmd", "a", "1h")
    reply = REPLY | {"request": sent["request"]}
    assert not (hub.hear("gw2/plant/reply", reply).hear("gw1/plant/reply", REPLY) and answers)
    assert hub.hear("gw1/plant/reply", reply) and answers == [{"ok": True, "text": "Done."}]


def test_a_command_that_cannot_arrive_says_so(hub):
    unanswered = hub.command("gw1/plant", "ack", stream="a")
    assert "No reply from gw1" in (hub.run(7) and unanswered[0]["text"])
    hub.hear("gw1/status", OFFLINE)
    for monitor, keys, words in (
        ("gw1/plant", {"stream": "a"}, "gw1 is not online"),
        ("gw2/#", {"stream": "a"}, "no such monitor"),
        ("gw2/plant", {"incident": "gw1/plant/a"}, "another monitor's"),
        ("fleet", {"stream": "gw2"}, "no such gateway"),
    ):
        [answer] = hub.command(monitor, "ack", **keys)
        assert not answer["ok"] and words in answer["text"]
    assert len(hub.sent) == 1


def test_release_0_1_gets_no_command_and_its_alarm_is_acknowledged_here():
    hub, key = ScriptedHub("gw1", version="0.1.0"), "gw1/plant/a"
    hub.hear("gw1/plant/alarm", incident("a")).run()
    assert not hub.command("gw1/plant", "accept", incident=key)[0]["ok"]
    assert hub.command("gw1/plant", "ack", incident=key, by="me")[0]["ok"]
    hub.hear("gw1/plant/alarm", incident("a", "updated", 20)).run()
    assert (hub.journal.records[key]["acknowledged"]["by"], hub.sent) == ("me", [])


def test_only_a_gateway_that_is_online_can_end_a_silence_or_a_problem(hub):
    lookout, nothing = FleetLookout("hub fleet"), Conditions({}, lambda _: None)
    blinded = status(
        healthy=False, problems=[{"cause": "readings_dropped", "text": "It drops all."}]
    )

    def conditions(now):
        return lookout.conditions(hub.run(1).fleet.rows, "", "normal", nothing, now)

    del hub.alive["gw1"]
    hub.hear("gw1/plant/silent", silent("door")).hear("gw1/status", blinded)
    assert list(conditions(0).present) == [("silent", "gw1 plant", "door")]
    blind, door = conditions(60).present.values()
    assert blind.text == "gw1: It drops all."
    hub.hear("gw1/plant/silent", silent()).hear("gw1/status", OFFLINE)
    assert [*map(conditions(61).ending, (blind, door))] == [None, None]
    hub.alive["gw1"] = "0.2.0"
    assert (conditions(64).ending(blind), conditions(64).ending(door).recovered) == (None, True)
    assert conditions(hub.now + 61).ending(blind).recovered


def test_a_silence_that_ends_without_a_reading_is_no_good_news():
    hub, lookout = ScriptedHub(), FleetLookout("hub fleet")

    def conditions(*monitors, **more):
        hub.hear("gw1/status", status(NOW + hub.now, monitors={x: {} for x in monitors}, **more))
        nothing = Conditions({}, lambda _: None)
        return lookout.conditions(hub.run(1).fleet.rows, "", "normal", nothing, hub.now)

    for name in "abc":
        hub.hear(f"gw1/{name}/silent", silent("door"))
    stalled = [{"cause": "stalled", "monitor": name, "text": "Stalled."} for name in "ad"]
    for _ in range(61):
        matters = conditions(*"abcd", healthy=False, problems=stalled).present.values()
    blind, *doors = matters
    assert (blind.source, len(doors)) == ("gw1 d", 3)
    hub.hear("gw1/a/silent", silent()).hear("gw1/b/silent", silent())
    hub.hear("gw1/c/silent", silent("gate", count=30))
    assert [*map(conditions(*"abcd").ending, doors)] == [None] * 3
    hub.hear("gw1/a/incidents", listing(shelved=[{"name": "door"}])).run()
    assert [ending.recovered for ending in map(conditions(*"acd").ending, doors)] == [False] * 3


def test_a_monitor_that_is_gone_takes_its_incident_and_is_not_normal():
    hub, lists = ScriptedHub(), ("gw1/plant/incidents", listing(incident("a")))
    hub.hear("gw1/status", status(monitors={"plant": {}})).hear(*lists).run()
    hub.hear("gw1/status", status(monitors={})).run().hear(*lists, retained=True).run()
    assert (hub.story("gw1/plant"), hub.row("gw1").tone) == (["raised", "replaced"], "waiting")
    hub.hear("gw1/status", status(monitors={"line": {"heard": False}})).run()
    assert hub.row("gw1").tone == "waiting"
    assert hub.command("gw1/line", "pause") == []
    assert not hub.command("gw1/plant", "pause")[0]["ok"]


def test_an_older_status_from_a_brokers_saved_state_revives_nobody(hub):
    del hub.alive["gw1"]
    hub.run(100).hear("gw1/status", status(NOW - 600)).run(100)
    assert hub.story("fleet") == ["raised"]
    for second in range(2):  # it is back, with a clock that has lost an hour
        hub.hear("gw1/status", status(NOW - 3600 + second)).run(5)
    assert hub.story("fleet") == ["raised", "recovered"]


def test_a_gateway_that_keeps_crashing_is_one_incident(hub):
    del hub.alive["gw1"]
    for _ in range(20):
        hub.hear("gw1/status", OFFLINE).run(7).hear("gw1/status", status(NOW + hub.now)).run(1)
    assert hub.story("fleet") == ["raised"]
    hub.alive["gw1"] = "0.2.0"
    assert hub.run(15).story("fleet") == ["raised", "recovered"]


def test_ever_new_names_and_long_lists_are_not_all_kept(hub):
    named = set()
    for turn in range(100):
        hub.hear("gw1/plant/silent", silent(*(f"{turn}-{n}" for n in range(20)))).run(1)
        named |= {*hub.row("gw1").silences["plant"].streams}
    assert len(named) < 700
    for number in range(5):
        hub.hear(f"gw1/m{number}/incidents", listing(*(incident(f"n{n}") for n in range(100))))
    kept = [one.listing for one in hub.fleet.gateways["gw1"].monitors.values()]
    assert (sum(len(one.open) for one in kept), hub.run().row("gw1").open) == (200, 500)
