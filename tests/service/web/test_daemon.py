"""The listener as part of a real daemon, with a real broker."""

import re
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from edged.bundle import save_bundle
from tests.support.broker import Listener, wait_until
from tests.support.bundles import quick_bundle
from tests.support.daemon import Daemon
from tests.support.statuses import fetch

CONFIG = """
name = "gw"
state_dir = "state"
jit = false
[mqtt]
port = {port}
[[monitor]]
name = "plant"
bundle = "plant.msgpack"
[[monitor.source]]
topic = "plant/#"
"""
HTTP = "[http]\nport = 0\n"


@pytest.fixture
def start(tmp_path, broker):
    save_bundle(quick_bundle(period_s=0.05), tmp_path / "plant.msgpack")

    def daemon(more="", **options):
        (tmp_path / "edged.toml").write_text(CONFIG.format(port=broker.port) + more)
        return Daemon(tmp_path / "edged.toml", **options)

    return daemon


def address(daemon):
    return re.search(r"url=(http://127\.0\.0\.1:\d+/)", daemon.log)[1]


def test_nothing_of_it_is_loaded_unless_it_is_configured(start):
    with start(env={"PYTHONPROFILEIMPORTTIME": "1"}) as daemon:
        daemon.wait_for_log("connected to the broker")
        assert "edged.service.daemon" in daemon.log
        assert "edged.service.web" not in daemon.log and "prometheus" not in daemon.log


def test_steps_go_on_among_stuck_clients_and_health_follows_the_broker(start, broker):
    with start(HTTP) as daemon, ExitStack() as stuck:
        url = address(daemon)
        wait_until(lambda: fetch(url + "healthz").status == 200)
        for request in [b"", b"GET / HT", b"GET / HTTP/1.1\r\n\r\n"] * 20:
            client = socket.create_connection(("127.0.0.1", urlsplit(url).port))
            stuck.enter_context(client).sendall(request)
        with Listener(broker.port, "edged/gw/plant/stat") as listener:
            wait_until(lambda: len(listener.messages) >= 10)

        broker.stop()
        wait_until(lambda: fetch(url + "healthz").status == 503)
        assert "edged_broker_connected 0.0" in fetch(url + "metrics").text
        steps = re.search(r"^edged_steps_total.*", fetch(url + "metrics").text, re.M)[0]
        daemon.wait_for_log("connection refused")
        assert daemon.reload()
        assert steps in fetch(url + "metrics").text, "empty steps would make the streams silent"
        broker.start()
        wait_until(lambda: fetch(url + "healthz").status == 200)
        assert daemon.stop() == 0
