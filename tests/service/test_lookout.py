"""The gateway's own conditions, from real monitors."""

import pytest

from edged.service.config import load_config
from edged.service.health.problems import Problem
from edged.service.journal.journal import Journal
from edged.service.lookout import Lookout
from edged.service.monitors import Monitors
from edged.service.notify.matters import Matter
from edged.service.setup import load_setup
from edged.service.tally import Tally
from tests.support.gateway import START, STREAMS, monitor_table, write_config

RULE = '[[monitor.stream]]\nmatch = "te*"\npriority = "high"'
AWAY = Problem("not_connected", "There is no connection to the broker.")
DEAF = Problem("nothing_heard", "Monitor plant has had no reading.", monitor="plant")


class Gateway:
    def __init__(self, folder):
        config = load_config(write_config(folder, 1, monitors=monitor_table(more=RULE)))
        journal, tally, self.now = Journal(None, "gw", lambda: None), Tally(), 0
        self.monitors = Monitors("gw", tally, lambda said: [*map(journal.add, said)], journal)
        self.monitors.equip(load_setup(config, tally.drop), 0, START)
        self.monitors.poll(0, START)
        self.lookout = Lookout("gw", self.monitors)

    def run(self, steps, streams=STREAMS):
        for _ in range(steps):
            self.now += 1
            values = "".join(f', "{name}": {self.now % 3 - 1}' for name in streams)
            payload = f'{{"time": {START + self.now}{values}}}'.encode()
            self.monitors.feed([("plant", payload, False)], self.now, START + self.now)
        return self.look()

    def look(self, *problems, after=0):
        self.now += after
        return self.lookout.conditions(problems, self.now)


@pytest.fixture
def gateway(tmp_path):
    return Gateway(tmp_path)


def test_a_silent_stream_has_its_priority_and_is_back_only_once_it_speaks(gateway, tmp_path):
    speed, temp = gateway.run(30, STREAMS[:2]).present.values()
    assert [one[2:4] for one in (speed, temp)] == [("speed", "normal"), ("temp", "high")]
    assert Gateway(tmp_path).look().ending(temp) is None
    gateway.monitors.command("plant", b'{"command": "shelve", "stream": "speed", "for": "1h"}', 0)
    later = gateway.run(10, ("flow", "level", "temp"))
    assert not later.present
    assert later.ending(temp) == ("sending again", True)
    assert later.ending(speed) == ("shelved or paused", False)
    assert later.ending(Matter("silent", "gw other", "a", "low")) == ("no longer watched", False)


@pytest.mark.parametrize("problem", [AWAY, DEAF])
def test_a_minute_of_blindness_is_told_to_all_and_ends_on_evidence(gateway, problem):
    assert not gateway.look(problem).present and not gateway.look(problem, after=59).present
    [blind] = gateway.look(problem, after=1).present.values()
    assert (blind.priority, blind.text) == ("high", f"gw: {problem.text}")
    assert Lookout("gw", gateway.monitors).conditions([AWAY], 0).ending(blind) is None
    assert bool(gateway.look().ending(blind)) == (problem is AWAY)
    assert gateway.run(1).ending(blind) == ("watching again", True)


def test_silence_is_not_told_twice_nor_during_a_pause(gateway):
    gateway.run(30, STREAMS[:1])
    gateway.look(DEAF)
    assert {one.kind for one in gateway.look(DEAF, after=99).present.values()} == {"silent"}
    gateway.monitors.command("plant", b'{"command": "pause"}', 0)
    assert not gateway.look().present
