from dataclasses import replace

import pytest

from edged.incidents.settings import StreamRule
from edged.service.downtime import Downtime, Span
from edged.service.journal import database
from edged.service.journal.journal import Journal
from edged.service.web.protocol import Refused
from edged.service.web.screens import history
from edged.service.web.status import Health
from tests.support.statuses import Scene, status_of
from tests.support.timelines import NOW


def screen(status, **query):
    return history.screen(Health(status, 0.0), 0.0, {k: str(v) for k, v in query.items()})


@pytest.fixture(scope="module")
def scene():
    scene = Scene(rules=[StreamRule(match="c", high=4.5)])
    for name in "aba":
        scene.run(50).run(30, {name: 5}).command("shelve", stream=name, **{"for": "1s"})
    scene.run(30, {"b": 5}).command("false", stream="b", by="day shift")
    return scene.run(30).run(1, {"c": 7})


def test_incidents_are_ranked_and_counted_against_the_time_watched(scene):
    past = screen(status_of(scene))
    assert [one["name"] for one in past["incidents"]] == [*"cbaba"]
    ranked = {one["name"]: (one["count"], one["false"]) for one in past["offenders"]}
    assert ranked == {"a": (2, 0), "b": (2, 1), "c": (1, 0)}
    (budget,) = past["budgets"]
    assert (budget["count"], budget["false"], budget["at_limits"]) == (4, 1, 1)
    assert budget["allowed"] == pytest.approx(301 / 1e6)

    down = (Span(NOW - 50, NOW + 130, "stopped"), Span(NOW + 500, NOW + 600, "stopped"))
    past = screen(status_of(scene, downtime=down), start=NOW + 100, end=NOW + 200)
    assert ([one["name"] for one in past["incidents"]], past["down"]) == (["b"], [down[0]])
    assert past["budgets"][0]["allowed"] == pytest.approx(70 / 1e6)


@pytest.mark.parametrize(
    ("query", "names"),
    [({"stream": "a"}, "aa"), ({"open": 1}, "c"), ({"monitor": "other"}, ""), ({"q": "zz"}, "")],
)
def test_they_can_be_narrowed(scene, query, names):
    assert [one["name"] for one in screen(status_of(scene), **query)["incidents"]] == [*names]


def test_all_of_the_file_is_shown_and_not_only_the_latest(tmp_path, scene):
    journal = Journal(tmp_path, "gw", lambda: None)
    ended = next(one for one in scene.said if one.payload.get("state") == "cleared")
    for number in range(450):
        journal.add(ended._replace(payload=ended.payload | {"id": f"n{number}"}))
    journal.write_and_wait(journal.last, 60)
    status = status_of(scene)
    status = replace(status, past=replace(status.past, latest=journal.records, file=journal.path))
    assert len(journal.records) < 450 == screen(status)["paging"]["total"]
    assert screen(status, **{"from": 449})["incidents"][0]["id"] == "n0"
    assert status.past.find("n3")["id"] == "n3"

    database.path_in(tmp_path, "gw").write_bytes(b"damaged" * 1000)
    with pytest.raises(Refused, match="cannot be read"):
        screen(status)


def test_the_budget_has_the_time_of_earlier_bundles_and_none_from_before_them(scene):
    before, after = Downtime(), Downtime()
    before.count({"plant": 1000.0})
    after.restore(before.snapshot(NOW), NOW)
    for stepped_s in (0.0, 301.0):
        after.count({"plant": stepped_s})
    status = replace(status_of(scene), watched_s=after.watched_s)
    for query, seconds in (({}, 1301), ({"end": NOW - 900}, 100), ({"end": NOW - 1000}, 0)):
        assert screen(status, **query)["budgets"][0]["allowed"] == pytest.approx(seconds / 1e6)


def test_a_machine_that_learns_the_time_after_its_start_was_down_until_then():
    downtime = Downtime()
    downtime.restore({"saved": 1000, "spans": [], "stepped": {}}, 10)
    for wall in (11, 12, 5000, 5001):
        downtime.note(wall, connected=True)
    assert downtime.spans(5001) == ((1000, 5000, "stopped"),)


def test_downtime_is_from_the_last_save_and_without_the_broker():
    before = Downtime()
    for wall, connected in (
        (0, False),
        (1, True),
        (10, False),
        (20, False),
        (30, True),
        (40, False),
    ):
        before.note(wall, connected=connected)
    after = Downtime()
    after.restore(before.snapshot(50), 80)
    assert after.spans(90) == ((10, 30, "no_broker"), (40, 50, "no_broker"), (50, 80, "stopped"))


@pytest.mark.parametrize("saved", [None, {"saved": 100, "spans": []}, {"spans": [[1]]}])
def test_an_older_release_a_clock_gone_back_or_damage_makes_no_downtime(saved):
    downtime = Downtime()
    downtime.restore(saved, 50)
    assert downtime.spans(60) == ()
