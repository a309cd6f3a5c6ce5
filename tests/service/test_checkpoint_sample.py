"""A checkpoint as version 1 wrote it must stay readable.

`python -m tests.service.test_checkpoint_sample` writes the sample. Once a version is released its
sample is never written again: a new layout needs a new version, and a sample of its own.
"""

import shutil
import tempfile
from pathlib import Path

from tests.support.broker import Broker, Listener, wait_until
from tests.support.bundles import quick_bundle
from tests.support.daemon import Daemon
from tests.support.gateway import ALARM, Plant, life, online, state_is, write_bundle, write_config
from tests.support.relay import Relay

SAMPLE = Path(__file__).parents[1] / "fixtures/checkpoint-1"


def test_the_sample_delivers_its_outbox_and_goes_on_with_its_alarm(tmp_path, broker, listener):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        assert "going on from the checkpoint" in daemon.log
        online(listener)
        listener.wait_for(ALARM, state_is("raised"))
        plant = Plant(listener)
        plant.time += 60
        plant.recover()
        assert listener.wait_for(ALARM, state_is("cleared"))["reason"] == "recovered"
    assert life(listener.payloads(ALARM)) == [("raised", 0), ("cleared", 0)]


def write_sample(folder):
    """Stop a daemon that has an open alarm, which it could not deliver."""
    write_bundle(folder, pool=quick_bundle().pool[:, :16].copy())
    with (
        Broker() as broker,
        Listener(broker.port, "edged/#") as listener,
        Relay(broker.port) as relay,
        Daemon(write_config(folder, relay.port)) as daemon,
    ):
        online(listener)
        relay.upstream = False
        Plant(listener).fault()
        wait_until(lambda: b'"step":59' in relay.swallowed)
        relay.cut()
        daemon.stop()
        (SAMPLE / "state").mkdir(parents=True, exist_ok=True)
        for file in ("plant.msgpack", "state/gw.checkpoint"):
            shutil.copy(folder / file, SAMPLE / file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_sample(Path(scratch))
