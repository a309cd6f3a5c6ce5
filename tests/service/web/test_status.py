"""What the listener makes of the daemon's state: its health, and the first screen's findings."""

import pytest

from edged.bundle import load_bundle, starting_bundle
from edged.service.health.problems import Problem
from edged.service.web.screens.findings import findings
from edged.service.web.screens.parts import count_states
from edged.service.web.status import Health
from tests.support.statuses import Scene, fetch, status_of
from tests.test_release_0_1 import PINS

EIGHT = tuple("abcdefgh")


@pytest.fixture
def healthz(serve):
    def ask(status):
        response = fetch(serve(status).url + "healthz")
        return response.status, response.text

    return ask


def found(*scenes, now=0.0, **more):
    return [one[:3] for one in findings(Health(status_of(*scenes, **more), 0.0), now)]


def test_an_alarm_is_not_ill_health(healthz):
    scene = Scene().run(30, {"a": 5})
    assert scene.watch.view().alarm
    assert healthz(status_of(scene)) == (200, "ok\n")


def test_a_pause_is_shown_and_is_no_failure(healthz):
    paused = Problem("paused", "Monitor plant is paused.", monitor="plant", fails=False)
    assert healthz(status_of(problems=[paused])) == (200, "ok\nMonitor plant is paused.\n")
    assert healthz(status_of(problems=[paused], connected=False))[0] == 503


def test_a_loop_that_stops_reporting_is_noticed_without_its_help():
    assert found(Scene().run(5), now=30.0)[0][0] == "ok"
    blind, why = found(Scene().run(5), now=31.0)
    assert (blind[0], why[1]) == ("blind", "The processing loop has stood still for 31 s.")


def test_only_the_monitor_is_called_blind_that_is():
    lost = Problem("readings_dropped", "Most are late.", monitor="b")
    listed = found(Scene("a").run(3), Scene("b").run(3), problems=[lost])
    assert [(tone, monitor) for tone, _, monitor in listed] == [
        ("blind", "b"),
        ("problem", None),
        ("ok", "a"),
    ]


def learner():
    return Scene(bundle=starting_bundle(86400.0, 1.0, "UTC"), learns=True)


@pytest.mark.parametrize(
    ("scene", "tone", "words"),
    [
        (lambda: Scene().run(5), "ok", "its 3 streams."),
        (lambda: Scene(), "waiting", "No reading has come"),
        (lambda: Scene().run(1, without="ab"), "waiting", "2 of 3 streams are yet to send"),
        (lambda: learner().run(5), "learning", "3 of 3 streams are still being learnt"),
        (lambda: Scene(streams=EIGHT).run(5).run(20, without=EIGHT[1:]), "partly", "7 of 8"),
        (lambda: Scene().run(5).run(20, without="abc"), "blind", "3 of 3 streams are silent"),
        (lambda: Scene().run(5).command("pause"), "paused", "watches nothing"),
        (lambda: Scene().run(5).command("pause", stream="a"), "paused", "1 of 3 streams is"),
        (lambda: Scene().run(5).command("shelve", stream="*"), "shelved", "3 of 3"),
        (lambda: Scene().run(5).command("shelve", stream="*").restart().run(1), "shelved", "3 of"),
        (lambda: learner().run(5).restart(), "waiting", "No reading has come"),
        (lambda: Scene(bundle=load_bundle(PINS / "nonparametric.msgpack")).run(2), "learning", "3"),
        (lambda: Scene(streams="a").run(30, {"a": 5}).command("accept"), "learning", "1 of 1"),
        (lambda: Scene().run(30, {"a": 5}).command("ack"), "alarm", "An incident is open"),
    ],
)
def test_the_worst_monitor_speaks_for_the_gateway(scene, tone, words):
    worst = found(Scene("fine").run(5), scene())[tone == "ok"]
    assert (worst[0], worst[2]) == (tone, "plant") and words in worst[1]


def test_an_incident_hides_no_blindness():
    scene = Scene().run(30, {"a": 5}, without="c").command("shelve", stream="b")
    assert [tone for tone, *_ in found(scene)] == ["alarm", "partly", "shelved"]


def test_a_gateway_without_monitors_is_not_normal():
    assert found() == [("blind", "Nothing is watched.", None)]


def test_no_stream_is_normal_after_a_restart_until_a_reading_comes():
    health = Health(status_of(Scene().run(30, {"a": 5}).restart()), 0.0)
    assert count_states(health, 0.0, *health.status.monitors) == {"incident": 1, "unknown": 2}
    assert [one.tone for one in findings(health, 0.0)] == ["alarm", "waiting"]


def test_what_is_dropped_of_strangers_is_shown_and_leaves_the_plant_normal():
    dropped = Problem("readings_dropped", "Strangers.", "", "plant", False, is_harmless=True)
    assert [tone for tone, *_ in found(Scene().run(5), problems=[dropped])] == ["ok", "ok"]
