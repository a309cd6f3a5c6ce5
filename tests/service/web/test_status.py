from edged.service.web.status import Health
from tests.support.statuses import Scene, status_of


def test_an_alarm_is_not_ill_health():
    scene = Scene().run(30, {"a": 5})
    assert scene.watch.view().state == "alarm"
    assert Health.of(status_of(scene), 0.0).problems(1.0) == []


def test_a_lost_broker_is():
    health = Health.of(status_of(Scene(), connected=False), 0.0)
    assert health.problems(0.0) == ["There is no connection to the broker."]


def test_a_monitor_stalls_after_three_periods_and_fifteen_seconds_until_its_next_step():
    busy, stuck = Scene("busy"), Scene("stuck")
    health = Health.of(status_of(busy, stuck), 0.0)
    health = Health.of(status_of(busy.run(1), stuck), 10.0, health)
    assert health.problems(18.0) == []
    assert health.problems(19.0) == ["Monitor stuck has taken no step for 19 s."]
    assert Health.of(status_of(busy, stuck.run(1)), 20.0, health).problems(20.0) == []


def test_a_loop_that_stops_reporting_is_noticed_without_its_help():
    health = Health.of(status_of(), 100.0)
    assert health.problems(130.0) == []
    assert health.problems(131.0) == ["The processing loop has stood still for 31 s."]


def test_a_reload_forgets_removed_monitors_and_gives_new_ones_time():
    health = Health.of(status_of(Scene("old")), 0.0)
    health = Health.of(status_of(Scene("new")), 100.0, health)
    assert list(health.stepped) == ["new"]
    assert health.problems(110.0) == []
