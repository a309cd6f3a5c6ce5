import re
from datetime import UTC

import numpy as np
import pytest

from calib.history import History, Series
from calib.replay import match, replay
from edged.messages import Speaker
from edged.reporter import Options
from tests.support.bundles import quick_bundle
from tests.support.timelines import NOW, YEAR_2016, YEAR_2099, WatchScript

NAMES = tuple(f"s{number}" for number in range(6))
CLOCKS = ["arrival", "payload"]


@pytest.fixture(scope="module")
def bundle():
    return quick_bundle(NAMES)


def noise(steps, streams=6, seed=0):
    return np.random.default_rng(seed).normal(size=(steps, streams))


def eventful():
    """Two faults, scattered gaps, and a sensor that is away for a while."""
    table = noise(600)
    table[100:200, 1] += 4
    table[400:450, 4] -= 5
    table[noise(600, seed=1) > 1.3] = np.nan
    table[250:330, 2] = np.nan
    return table


def replayed(bundle, table, start):
    times = start + np.arange(len(table)) * bundle.period_s
    streams = {name: Series(times, column) for name, column in zip(NAMES, table.T, strict=True)}
    said = []
    options = Options(Speaker("gw", "plant", UTC))
    replay(match(History(streams, {}, [], 1.0, table.size), bundle), bundle, options, said.extend)
    return said


@pytest.mark.parametrize("restarts", [(), (0, 104, 150, 203, 270, 599)])
@pytest.mark.parametrize(
    ("clock", "start", "pause"),
    [("arrival", NOW, 1), ("payload", NOW, 1), ("payload", YEAR_2016, 0)],
)
@pytest.mark.parametrize(("streams", "local"), [(NAMES, "adaptive"), (8, "nonparametric")])
def test_live_replayed_and_restarted_runs_say_the_same(
    streams, local, clock, start, pause, restarts
):
    bundle, table = quick_bundle(streams, local, h=200.0), eventful()
    script = WatchScript(bundle, clock)
    for step, row in enumerate(table):
        script.say_row(start + step, NAMES[:3], row[:3])
        if step in restarts:
            script.restart()
        script.say_row(start + step, NAMES[3:], row[3:])
        script.wait_until(NOW + (step + 1) * pause + 0.001)
    script.wait(0 if clock == "arrival" else 3)
    assert script.said == replayed(bundle, table, start)
    assert len({alarm["id"] for alarm in script.on("alarm")}) >= 2
    assert ["s2"] in [silent["streams"] for silent in script.on("silent")]
    assert not script.dropped


def test_an_alarm_names_the_stream_the_change_and_its_start(bundle):
    table = noise(200)
    table[50:100, 3] -= 6
    script = WatchScript(bundle, "arrival").run(NAMES, table)
    raised, *_, cleared = script.on("alarm")
    assert (raised["state"], cleared["state"]) == ("raised", "cleared")
    assert raised["id"] == cleared["id"]
    strongest = raised["streams"][0]
    assert (strongest["name"], strongest["change"]) == ("s3", "down")
    assert "2027-01-15T08:00:40Z" <= strongest["since"] <= "2027-01-15T08:00:52Z"
    text = r"plant: s3 is -\d\.\d, expected about 0, since 15 Jan 08:00 UTC"
    assert re.fullmatch(text, raised["text"])
    assert cleared["text"] == "plant: back to normal (s3)"


def test_since_looks_across_a_skipped_hole(bundle):
    script = WatchScript(bundle, "payload")
    for step, row in enumerate(noise(60)):
        row[0] += 2.5 * (step >= 28)
        script.say_row(YEAR_2016 + step + 1e6 * (step >= 30), NAMES, row)
    script.wait(10)
    raised = script.on("alarm")[0]
    assert raised["time"].startswith("2016-04-18")
    assert raised["streams"][0]["since"].startswith("2016-04-07")


@pytest.mark.parametrize("jump", [86400 * 30 + 0.3, -3600, -NOW])
def test_a_jump_of_the_gateways_clock_causes_nothing(bundle, jump):
    script = WatchScript(bundle, "arrival").run(NAMES, noise(50))
    script.offset += jump
    script.run(NAMES, noise(50, seed=1))
    assert 99 <= len(script.on("stat")) <= 101
    assert not script.on("alarm") + script.on("silent")


@pytest.mark.parametrize("wrong", [0.0, YEAR_2099])
def test_a_device_in_another_era_is_only_reported_silent(bundle, wrong):
    script = WatchScript(bundle, "payload")
    for step, row in enumerate(noise(100)):
        script.say_row(NOW + step, NAMES[1:], row[1:])
        script.say_row(wrong + step, NAMES[:1], row[:1])
        script.wait(1)
    script.wait(3)
    assert [stat["active"] for stat in script.on("stat")] == [5] * 100
    assert [silent["streams"] for silent in script.on("silent")] == [["s0"]]
    assert not script.on("alarm")


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_stream_that_never_spoke_or_stopped_is_silent_until_it_speaks(bundle, clock):
    table = noise(100)
    table[:, 0] = table[30:70, 5] = np.nan
    script = WatchScript(bundle, clock).run(NAMES, table)
    assert [(silent["time"][14:19], silent["streams"]) for silent in script.on("silent")] == [
        ("00:10", ["s0"]),
        ("00:40", ["s0", "s5"]),
        ("01:10", ["s0"]),
    ]
    assert script.watch.silent().payload == script.on("silent")[-1]


@pytest.mark.parametrize(("silent_after", "expected"), [(None, "06:00"), (20.0, "05:20")])
def test_a_slow_stream_has_ten_of_its_own_intervals(bundle, silent_after, expected):
    table = noise(400)
    table[(np.arange(400) % 6 != 0) | (np.arange(400) > 300), 0] = np.nan
    script = WatchScript(bundle, "arrival", silent_after).run(NAMES, table)
    assert [silent["time"][14:19] for silent in script.on("silent")] == [expected]


def test_silence_is_reported_when_the_payload_clock_has_no_steps_and_survives_a_restart(bundle):
    script = WatchScript(bundle, "payload").run(NAMES, noise(20))
    script.wait(30)
    script.restart()
    script.wait(30)
    assert [silent["streams"] for silent in script.on("silent")] == [list(NAMES)]
    script.run(NAMES, noise(10))
    assert script.on("silent")[-1]["streams"] == []


def test_a_stream_that_reports_by_exception_is_not_silent_while_alive(bundle):
    table = noise(50)
    table[:, 0] = np.nan
    script = WatchScript(bundle, "arrival")
    script.watch.excuse(["s0", "unknown"])
    assert not script.run(NAMES, table).on("silent")
    script.watch.excuse([])
    assert script.run(NAMES, table).on("silent")[0]["streams"] == ["s0"]


def in_alarm(bundle):
    script = WatchScript(bundle, "arrival").run(NAMES, noise(30) + 6 * np.eye(6)[0])
    assert script.watch.view().alarm
    return script


@pytest.mark.parametrize("by_exception", [(), ("s3",)])
@pytest.mark.parametrize("every", [1, 5])
def test_a_sensor_that_dies_in_its_fault_is_not_called_normal(bundle, every, by_exception):
    table = noise(900)
    table[200:, 3] += 6
    table[300:700, 3] = table[np.arange(900) % every > 0, 3] = np.nan
    script = WatchScript(bundle, "arrival", silent_after=3600)
    script.watch.excuse(by_exception)
    script.run(NAMES, table)
    _, cleared, again = (one for one in script.on("alarm") if one["state"] != "updated")
    assert cleared["reason"] == "silent"
    assert "normal" not in cleared["text"]
    assert again["state"] == "raised"


@pytest.mark.parametrize("word", ["pause", "reset", "accept"])
def test_a_command_clears_the_open_alarm_once(bundle, word):
    script = in_alarm(bundle)
    (cleared,) = (one for one in script.command(word) if one.kind == "alarm")
    assert cleared.payload["id"] == script.on("alarm")[0]["id"]
    assert (cleared.payload["state"], cleared.payload["reason"]) == ("cleared", word)
    assert script.watch.alarm == cleared.payload
    assert not {"alarm", "incident"} & {one.kind for one in script.command(word)}


def test_a_pause_lasts_through_a_restart_until_resume(bundle):
    script, fault = WatchScript(bundle, "arrival"), noise(30) + 6
    script.command("pause")
    script.restart()
    assert not script.run(NAMES, fault).on("alarm")
    assert all(stat["paused"] for stat in script.on("stat"))
    script.command("resume")
    assert script.run(NAMES, fault).on("alarm")[0]["state"] == "raised"


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("paused", [True, False])
def test_resume_forgets_what_came_during_the_pause_and_nothing_else(clock, paused):
    script = WatchScript(quick_bundle(NAMES, h=20.0), clock)
    if paused:
        script.command("pause")
    script.say_row(NOW, NAMES, np.full(6, 50.0))
    script.command("resume")
    script.wait(5)
    assert script.on("stat")[0]["active"] == (0 if paused else 6)
    assert bool(script.on("alarm")) != paused


@pytest.mark.parametrize("word", ["stop", 5, None, ["pause"]])
def test_an_unknown_command_is_refused(bundle, word):
    with pytest.raises(ValueError, match="use one of ack"):
        in_alarm(bundle).command(word)


@pytest.mark.parametrize("damage", [{"fingerprint": "other"}, {"aligner": None}, {"reporter": {}}])
def test_a_state_that_does_not_fit_is_refused_and_the_watch_starts_afresh(bundle, damage):
    script = in_alarm(bundle)
    with pytest.raises(ValueError, match=r"it was saved|it is damaged"):
        script.watch.restore(script.watch.snapshot() | damage)
    assert not script.watch.view().heard


def test_the_view_stays_small_and_keeps_the_peak(bundle):
    table = noise(2000)
    table[700:760, 2] += 5
    script = WatchScript(bundle, "arrival").run(NAMES, table)
    view = script.watch.view()
    assert (view.heard, view.alarm, view.steps, view.raised) == (True, False, 2000, 1)
    assert len(view.history) <= 300
    assert max(g for _, g, _ in view.history) == max(stat["g"] for stat in script.on("stat"))
