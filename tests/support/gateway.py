"""A small gateway for the daemon's tests: a folder, a configuration and a plant to watch."""

from itertools import groupby, pairwise

import numpy as np

from edged.bundle import save_bundle
from edged.service.journal import database
from edged.units import format_time
from tests.support.broker import wait_until
from tests.support.bundles import quick_bundle

STREAMS = ("flow", "level", "speed", "temp")
STATUS, STAT, ALARM = "edged/gw/status", "edged/gw/plant/stat", "edged/gw/plant/alarm"
INCIDENT, INCIDENTS, COMMAND, REPLY = (
    f"edged/gw/plant/{kind}" for kind in ("incident", "incidents", "cmd", "reply")
)
START = 1_700_000_000


def monitor_table(name="plant", clock="payload", topic="plant/#", more=""):
    return f"""
[[monitor]]
name = "{name}"
bundle = "{name}.msgpack"
clock = "{clock}"
{more}
[[monitor.source]]
topic = "{topic}"
strip_prefix = "{name}/"
"""


def write_config(folder, port, *, top="", mqtt="", monitors=None, host="127.0.0.1", jit=False):
    """Write `edged.toml`, and `plant.msgpack` if it is not there."""
    if not (folder / "plant.msgpack").exists():
        write_bundle(folder)
    path = folder / "edged.toml"
    path.write_text(
        f'name = "gw"\nstate_dir = "state"\njit = {str(jit).lower()}\n{top}\n'
        f'[mqtt]\nhost = "{host}"\nport = {port}\n{mqtt}\n'
        + (monitor_table() if monitors is None else monitors)
    )
    return path


def write_bundle(folder, name="plant", streams=STREAMS, **changes):
    save_bundle(quick_bundle(streams, **changes), folder / f"{name}.msgpack")


def online(listener, times=1, timeout=60):
    """Wait until the daemon has come online so many times, and so has subscribed."""

    def arrivals():
        states = [payload["state"] for payload in listener.payloads(STATUS)]
        return sum(pair == ("offline", "online") for pair in pairwise(["offline", *states]))

    wait_until(lambda: arrivals() >= times, timeout, lambda: listener.payloads(STATUS))


class Plant:
    """Publishes one JSON message a step, stamped with its own time."""

    def __init__(self, listener, topic="plant", streams=STREAMS):
        self.time = START
        self._listener, self._topic, self._streams = listener, topic, streams
        self._random = np.random.default_rng(1)

    def run(self, steps, shift=0.0):
        """Shift the first two streams. It returns once the broker has taken every message."""
        for left in reversed(range(steps)):
            values = self._random.normal(size=len(self._streams))
            values[:2] += shift
            payload = {"time": self.time, **dict(zip(self._streams, values.tolist(), strict=True))}
            self._listener.publish(self._topic, payload, qos=int(left == 0))
            self.time += 1

    def fault(self):
        self.run(20)
        self.run(40, shift=6.0)

    def recover(self):
        self.run(130)


def life(alarms):
    """Return each raise and clear as (state, n), for the nth id seen."""
    ids = list(dict.fromkeys(alarm["id"] for alarm in alarms))
    return [(one["state"], ids.index(one["id"])) for one in alarms if one["state"] != "updated"]


def assert_told(listener, expected):
    """One fault at a time is the same story on `incident` and on `alarm`."""
    assert life(listener.payloads(INCIDENT)) == life(listener.payloads(ALARM)) == expected


def recorded(folder):
    return database.records(database.path_in(folder / "state", "gw"))


def state_is(state):
    return lambda payload: payload["state"] == state


def told(listener, topic=ALARM):
    """Return the alarm messages, less a repeat of the last one for a broker that had lost it."""
    return [payload for payload, _ in groupby(listener.payloads(topic))]


def stepped(listener, plant, topic=STAT):
    """Wait until the daemon has worked through all but the last few of the plant's steps."""
    listener.wait_for(topic, lambda stat: stat["time"] >= format_time(plant.time - 5))
