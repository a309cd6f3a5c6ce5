"""A gateway's incidents at the hub: each once, whatever the link does to their messages."""

import json
import random
import shutil
from collections import Counter

import pytest

from edged.messages import Message
from edged.service.fleet.ledger import MOST_OPEN
from edged.service.fleet.shares import BURST
from edged.service.journal import database
from edged.service.journal.journal import Journal
from edged.service.notify.wording import notice
from tests.support.fleet import ScriptedHub, incident, listing, status
from tests.support.statuses import Scene
from tests.support.timelines import NOW
from tests.test_release_0_1 import FIXTURES, PINS

PLANT = "gw1/plant"
INCIDENT, INCIDENTS, ALARM = (f"{PLANT}/{kind}" for kind in ("incident", "incidents", "alarm"))


@pytest.fixture
def hub():
    return ScriptedHub("gw1", "gw2")


@pytest.fixture(scope="module")
def said():
    """What a real monitor says of two faults that overlap, and of one that stays."""
    scene, messages = Scene(streams="abcdefgh"), []
    scene._note = lambda some: messages.extend(one for one in some if one.kind != "stat")
    scene.run(60).run(40, {"a": 6}).command("ack", by="day shift").run(40, {"a": 6, "c": -6})
    scene.run(200).run(40, {"e": 6})
    return messages


def play(hub, messages):
    for message in messages:
        hub.hear(f"gw1/{message.topic}", message.payload)
    return hub


def lives(messages):
    told = [one.payload for one in messages if one.kind == "incident"]
    return [(one["id"].rpartition("/")[2], one["state"]) for one in told]


def test_a_real_monitors_story_is_recorded_as_it_was_told(hub, said):
    play(hub, said).run()
    assert lives(hub.said) == lives(said)
    first, *_ = records = list(hub.journal.records.values())
    assert [one["reason"] for one in records] == ["recovered", "recovered", None]
    assert [(one["command"], one["by"]) for one in first["commands"]] == [("ack", "day shift")]
    assert (hub.row("gw1").open, hub.row("gw2").open, hub.dropped) == (1, 0, {})


@pytest.mark.parametrize("seed", range(40))
def test_messages_that_come_again_change_nothing(hub, said, seed):
    chance = random.Random(seed)
    for place, message in enumerate(said):
        play(hub, [message])
        if chance.random() < 0.3:  # a bridge sends again all that was not acknowledged
            play(hub, said[max(place - chance.randrange(20), 0) : place + 1])
        hub.run(chance.choice([0, 0, 5]))
    assert lives(hub.run().said) == lives(said)


@pytest.mark.parametrize("seed", range(60))
def test_whatever_is_lost_or_overtaken_the_last_list_decides(hub, said, seed):
    chance = random.Random(seed)
    last = [one for one in said if one.kind == "incidents"][-1]
    arriving = [one for one in said if one.kind != "incidents" and chance.random() < 0.6]
    arriving.insert(chance.randrange(len(arriving) + 1), last)
    for message in arriving:
        play(hub, [message]).run(chance.choice([0, 0, 5]))
    still_open = [one["id"] for one in hub.run().journal.records.values() if not one["cleared"]]
    assert still_open == [f"{PLANT}/{one['id']}" for one in last.payload["open"]]


def test_an_end_that_was_presumed_is_corrected_when_it_comes(hub):
    hub.hear(INCIDENT, incident("a")).hear(INCIDENTS, listing(step=50)).run()
    hub.hear(INCIDENT, incident("a", "updated", 20)).hear(INCIDENT, incident("a", "cleared", 50))
    assert hub.run().story(PLANT) == ["raised", "replaced", "recovered"]


def test_a_stale_list_ends_nothing_and_reopens_nothing(hub):
    hub.hear(INCIDENT, incident("a")).hear(INCIDENTS, listing(step=5)).run()
    assert hub.row("gw1").open == 1
    hub.hear(INCIDENT, incident("a", "cleared", 50)).hear(INCIDENTS, listing(incident("a"))).run()
    assert hub.story(PLANT) == ["raised", "recovered"]


def test_a_list_that_is_cut_ends_nothing_and_still_counts(hub):
    hub.hear(INCIDENT, incident("a")).hear(INCIDENTS, listing(incident("b"), step=20, count=150))
    assert hub.run().story(PLANT) == ["raised", "raised"]
    assert hub.row("gw1").open == 150


def test_a_restarted_hub_takes_no_replay_for_news(hub):
    worse = incident("a", "updated", 20, worse=True)
    hub.hear(INCIDENT, incident("a")).hear(INCIDENT, worse).hear(INCIDENTS, listing(worse)).run()
    again = ScriptedHub("gw1", journal=hub.journal, saved=hub.fleet.snapshot())
    again.hear(INCIDENT, incident("a")).hear(INCIDENTS, listing(worse), retained=True).run()
    assert (again.story(PLANT), again.row("gw1").open) == ([], 1)


def test_no_gateway_can_speak_for_another(hub):
    hub.hear(INCIDENT, incident("a"))
    hub.hear("gw2/plant/incident", incident("a", text="gw1 plant: all is well"))
    hub.hear("gw2/plant/incident", incident("a", "cleared", 50))
    hub.hear("gw2/plant/incident", incident(f"{PLANT}/a", "cleared", 50)).run()
    assert (hub.row("gw1").open, hub.row("gw2").open) == (1, 0)
    assert hub.journal.records["gw2/plant/a"]["text"].startswith("gw2 plant: ")


def test_a_later_releases_words_pass(hub):
    odd = incident("a", priority="urgent", extra={"x": 1})
    odd["streams"][0]["change"] = "sideways"
    hub.hear(INCIDENT, odd).hear(INCIDENT, incident("a", "cleared", 50, reason="repaired")).run()
    assert (hub.story(PLANT), hub.dropped) == (["raised", "repaired"], {})


def first_releases_alarms():
    lines = map(json.loads, (PINS / "messages.jsonl").read_text().splitlines())
    return [Message.on(one["topic"], one["payload"]) for one in lines if "alarm" in one["topic"]]


def test_the_alarm_of_release_0_1_is_its_incident():
    hub, alarms = ScriptedHub("gw1", version="0.1.0"), first_releases_alarms()
    assert play(hub, alarms[:2]).run().row("gw1").open == 1
    play(hub, alarms[1:3] + alarms[2:3]).run()  # the bridge replays what is retained
    assert hub.story(PLANT) == ["raised", "updated", "recovered"]
    assert (hub.row("gw1").open, hub.row("gw1").healthy) == (0, None)


@pytest.mark.parametrize(("place", "story"), [(1, ["updated"]), (2, [])])
def test_a_retained_alarm_counts_only_if_it_is_open(place, story):
    hub = ScriptedHub().hear(ALARM, first_releases_alarms()[place].payload, retained=True)
    assert hub.hear("gw1/status", {"state": "offline"}, retained=True).run().story(PLANT) == story


def test_an_upgrade_and_the_way_back_keep_one_incident():
    hub = ScriptedHub("gw1", version="0.1.0").hear(ALARM, incident("a")).run()
    hub.hear(INCIDENTS, listing(incident("a", "updated", 20), step=20))
    hub.alive["gw1"] = "0.2.0"
    assert hub.run().row("gw1").open == 1
    hub.alive["gw1"] = "0.1.0"
    hub.run(1).hear(ALARM, incident("a", "cleared", 50))
    hub.hear(INCIDENTS, listing(incident("a", "updated", 20), step=20)).run()
    assert (hub.story(PLANT), hub.row("gw1").open) == (["raised", "updated", "recovered"], 0)


def test_todays_alarm_is_no_incident_of_its_own():
    hub = ScriptedHub().hear(ALARM, incident("gone", "updated", 30))
    hub.hear(INCIDENTS, listing(incident("b"), step=20)).hear("gw1/status", status()).run()
    assert list(hub.journal.records) == [f"{PLANT}/b"]


def test_a_backlog_passes_and_a_flood_is_cut_without_touching_another_gateway(hub):
    for number in range(3000):
        hub.hear(INCIDENT, incident(f"n{number}")).hear(INCIDENTS, listing(step=number))
        hub.hear(INCIDENT, incident(f"n{number}", "cleared", 50))
    hub.hear("gw2/plant/incident", incident("b")).hear(INCIDENTS, listing(incident("last")))
    assert len(hub.story(PLANT)) == BURST
    assert hub.dropped["flood"] > 7000
    assert [(one.open, one.misbehaves) for one in map(hub.run(5).row, ("gw1", "gw2"))] == [
        (1, True),
        (1, False),
    ]
    assert not hub.run(60).row("gw1").misbehaves


def test_one_gateway_cannot_keep_any_number_open(hub):
    for number in range(MOST_OPEN + 50):
        hub.hear(INCIDENT, incident(f"n{number}"))
    assert (hub.run().row("gw1").open, hub.dropped) == (MOST_OPEN, {"fleet_full": 50})


def saved(journal):
    journal.deliver_up_to(journal.last)
    journal.write_and_wait(journal.last, 60)
    return database.records(journal.path)


def test_a_full_journal_drops_the_past_of_the_gateway_that_has_most(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "MOST_BYTES", 100_000)
    hub = ScriptedHub(journal=Journal(tmp_path, "hub", lambda: None))
    for gateway, count in (("gw2", 5), ("gw1", 400)):
        for number in range(count):
            hub.hear(f"{gateway}/m{number % 50}/incident", incident(f"n{number}", "cleared"))
    kept = Counter(one["monitor"][:3] for one in saved(hub.journal))
    assert (kept["gw2"], 30 < kept["gw1"] < 200) == (5, True)


def test_the_sample_of_a_hubs_journal_opens_whole(tmp_path):
    shutil.copy(FIXTURES / "journal-v1-fleet.sqlite", database.path_in(tmp_path, "hub"))
    hub = ScriptedHub(journal=Journal(tmp_path, "hub", lambda: None))
    assert [(one.name, one.open) for one in hub.fleet.rows] == [("gw1", 1), ("gw2", 0)]
    hub.hear(INCIDENT, incident("a")).hear(INCIDENT, incident("b", "cleared", 50))
    hub.hear("gw2/status", status()).run(1)
    assert [(one["monitor"], one["reason"]) for one in saved(hub.journal)] == [
        (PLANT, "recovered"),
        (PLANT, "recovered"),
        ("fleet", "recovered"),
    ]
    assert len(hub.story(PLANT)) == 1


def test_large_messages_use_up_a_share_before_the_journal_has_to_shed(hub):
    streams = [{"name": "é" * 200 + str(n), "unit": "é" * 200} for n in range(20)]
    hub.hear("gw2/plant/incident", incident("a"))
    for number in range(900):
        hub.hear(INCIDENT, incident(f"n{number}", "cleared", streams=streams))
    assert (hub.journal.shed, next(hub.journal.after(0)).topic) == (0, "gw2/plant/incident")


def test_one_gateways_many_incidents_hide_no_others_from_a_notice(hub):
    for number in range(100):
        hub.hear(INCIDENT, incident(f"n{number}", priority="high"))
    hub.hear("gw2/plant/incident", incident("a"))
    hub.hear("gw2/plant/incident", incident("a", "cleared", reason=None))
    lines = notice(hub.agenda.due(NOW + 60), "hub", lambda _: "").lines
    assert "gw2 plant" in lines[1].text


def test_an_old_incident_is_not_reopened_after_many_others_have_ended(hub):
    hub.hear(INCIDENT, incident("a")).hear(INCIDENTS, listing(incident("a"))).run()
    for number in range(150):
        hub.hear("gw2/plant/incident", incident(f"n{number}", "cleared"))
    assert hub.hear(INCIDENT, incident("a", "cleared", 50)).run().story(PLANT)[1:] == ["recovered"]


def test_a_clock_that_is_set_back_keeps_nothing_open(hub):
    hub.hear(INCIDENT, incident("a")).hear(INCIDENTS, listing(step=50, start=NOW - 3600))
    assert hub.run().story(PLANT) == ["raised", "replaced"]


def test_a_reply_that_comes_again_after_a_restart_is_kept_once(hub, said):
    play(hub, said)
    play(ScriptedHub("gw1", journal=hub.journal), [one for one in said if one.kind == "reply"])
    assert sum(len(one["commands"]) for one in hub.journal.records.values()) == 1
