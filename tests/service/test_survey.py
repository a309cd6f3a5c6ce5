"""The monitors and their health together, on a scripted clock and with no broker."""

from types import SimpleNamespace

import pytest

from edged.bundle import save_bundle
from edged.learn import store
from edged.service.config import load_config
from edged.service.health.rivals import Rivals
from edged.service.monitors import Monitors
from edged.service.setup import load_setup
from edged.service.survey import Survey
from edged.service.tally import Tally
from tests.support.bundles import quick_bundle
from tests.support.sparkplug import DOUBLE, metric, payload
from tests.support.timelines import NOW

LEARNS = 'false_alarm_every = "30d"'


class Gateway:
    def __init__(self, folder, streams=None, keys="", source='topic = "#"'):
        self.now, self.tally, self._path = 0.0, Tally(), folder / "config.toml"
        if streams:
            save_bundle(quick_bundle(streams), folder / "plant.msgpack")
        self._keys = keys + "\n" + ('bundle = "plant.msgpack"' if streams else LEARNS)
        self.monitors = Monitors("gw", self.tally, lambda said: None, SimpleNamespace(known={}))
        self.load(source)
        self.connect()

    def load(self, source):
        monitor = f'[[monitor]]\nname = "plant"\n{self._keys}\n[[monitor.source]]\n{source}'
        self._path.write_text(f'name = "gw"\n{monitor}')
        setup = load_setup(load_config(self._path), self.tally.drop)
        self.monitors.equip(setup, self.now, NOW + self.now)
        self.monitors.poll(self.now, NOW + self.now)

    def connect(self, *refused):
        subscriptions = SimpleNamespace(refused=dict.fromkeys(refused, "Not authorized"))
        session = SimpleNamespace(subscriptions=subscriptions, outbox=SimpleNamespace(refused={}))
        link = SimpleNamespace(connected=True, keeps_ending=False, session=session)
        self.survey = Survey(link, self.monitors, Rivals())

    def send(self, messages, seconds=0.0):
        batch = [(topic, data, False) for topic, data in messages]
        self.monitors.feed(batch, self.now, NOW + self.now)
        self.now += seconds
        self.monitors.poll(self.now, NOW + self.now)

    def run(self, seconds, messages):
        """Return the causes for which it was ever unhealthy."""
        failed = set()
        for _ in range(seconds):
            self.send(messages(round(self.now)), 1.0)
            self.monitors.find_periods(self.now, NOW + self.now)
            self.survey.update(self.now, (), ())
            failed |= {one.cause for one in self.survey.problems if one.fails}
        return failed


def every(seconds, topics, data=b"0"):
    return lambda now: [] if now % seconds else [(topic, data) for topic in topics]


def test_a_monitor_that_hears_readings_is_healthy_while_it_chooses_its_period(tmp_path):
    gateway = Gateway(tmp_path)
    assert gateway.run(400, every(60, "ab")) == set()
    assert gateway.monitors.running["plant"].watch.steps
    assert Gateway(tmp_path).run(20, every(1, "")) == {"nothing_heard"}


@pytest.mark.parametrize("streams", ["ab", 2])
@pytest.mark.parametrize("junk", [b"\xff\xd8\xff\xe0", b"{no", b'{"value":1,"quality":"Bad"}'])
def test_junk_on_other_topics_is_shown_and_is_no_failure(tmp_path, streams, junk):
    gateway, ours, theirs = Gateway(tmp_path, streams), every(1, "ab"), every(1, "vwxyz", junk)
    assert gateway.run(30, lambda now: ours(now) + theirs(now)) == set()
    assert [one.cause for one in gateway.survey.problems] == ["readings_dropped"]
    assert "readings_dropped" in gateway.run(30, theirs)


@pytest.mark.parametrize(("streams", "junk"), [("abcde", b"high"), (5, b"{no")])
def test_junk_in_place_of_most_streams_is_a_failure(tmp_path, streams, junk):
    good, bad = every(1, "a"), every(1, "bcde", junk)
    failed = Gateway(tmp_path, streams).run(25, lambda now: good(now) + bad(now))
    assert failed == {"readings_dropped"}


@pytest.mark.parametrize("junk", [b"{no", b'{"t":1,"StatusCode":2147483648}'])
def test_junk_on_its_own_topics_is_a_failure_though_no_stream_is_silent(tmp_path, junk):
    gateway = Gateway(tmp_path, ["a/t", "b/t"], source='topic = "#"\nstrip_prefix = "x/"')
    good, bad = every(1, ["x/a", "x/b"], b'{"t":0}'), every(1, ["x/a", "x/b"] * 4, junk)
    assert gateway.run(15, lambda now: good(now) + bad(now)) == {"readings_dropped"}


def test_streams_that_are_all_excused_need_not_be_heard(tmp_path):
    gateway = Gateway(tmp_path, "ab")
    gateway.run(5, every(1, "ab"))
    watch = gateway.monitors.running["plant"].watch
    assert watch.quickest_steps == 1
    gateway.monitors.command("plant", b'{"command":"shelve","streams":["*"],"for":"1h"}', NOW + 5)
    assert gateway.run(60, every(1, "xy")) == set()
    assert watch.quickest_steps is None


def test_slow_sensors_among_talkative_strangers_are_healthy(tmp_path):
    gateway, ours = Gateway(tmp_path, "ab", 'silent_after = "10min"'), every(120, "ab")
    assert gateway.run(300, lambda now: ours(now) + every(1, "xy")(now)) == set()


def test_the_pace_that_it_has_seen_still_counts_after_a_reconnection(tmp_path):
    gateway = Gateway(tmp_path, 2)
    gateway.run(125, every(60, "ab"))
    gateway.connect()
    assert gateway.run(125, every(60, "ab")) == set()


def sparkplug(kind, node, seq, now):
    level = metric(name="level", datatype=DOUBLE, double=0.5)
    return f"spBv1.0/g/{kind}/{node}", payload(level, seq=seq, time_ms=int((NOW + now) * 1000))


def test_sparkplug_readings_that_wait_for_a_lost_message_still_reach_their_step(tmp_path):
    gateway = Gateway(tmp_path, 3, 'clock = "payload"')
    for turn in range(70):
        kind, now = "NDATA" if turn else "NBIRTH", gateway.now
        gateway.send([sparkplug(kind, node, turn, now) for node in "ab"])
        gateway.send([sparkplug(kind, "c", turn + (turn > 32), now - 0.4)], 0.1)
    assert set(gateway.tally.dropped) == {"missed"}


@pytest.mark.parametrize("end", ["stop", "reload"])
def test_sparkplug_readings_that_still_wait_are_taken_at_the_end(tmp_path, end):
    gateway = Gateway(tmp_path, 1)
    gateway.send([sparkplug("NBIRTH", "a", 0, 0), sparkplug("NDATA", "a", 2, 0)])
    assert gateway.tally.readings == 1
    if end == "stop":
        gateway.monitors.stop(gateway.now)
    else:
        gateway.load('topic = "spBv1.0/#"')
    assert gateway.tally.readings == 2


@pytest.mark.parametrize(
    ("refused", "blinds"), [("hall/+", True), ("hall/#", True), ("homeassistant/status", False)]
)
def test_a_refused_filter_blinds_only_the_monitors_that_read_it(tmp_path, refused, blinds):
    gateway = Gateway(tmp_path, "ab", source='topic = "hall/+"')
    gateway.connect(refused)
    assert gateway.run(1, every(1, "")) == {"subscription_refused"}
    assert gateway.survey.problems[0].blinds("plant") == blinds


def test_a_monitor_whose_streams_have_all_left_for_dead_is_not_healthy(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "SPAN_S", 0.0)
    monkeypatch.setattr(store, "_FEWEST_STEPS", 20)
    gateway = Gateway(tmp_path, keys='period = "1s"')
    gateway.run(5, every(1, "ab"))
    gateway.run(280, every(1, ""))
    assert gateway.monitors.running["plant"].watch.known == 0
    assert gateway.run(1, every(1, "")) == {"nothing_heard"}
