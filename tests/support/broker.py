"""A broker on a free loopback port, and an independent client to watch it with."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest

from edged.demo.broker import embedded_broker, free_port

__all__ = ["MOSQUITTO", "Broker", "Listener", "free_port", "needs_mosquitto", "wait_until"]

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


def wait_until(condition, timeout=60, what=None):
    """Return the condition's first true result."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting for {what() if what else condition}")
        time.sleep(0.01)
    return result


class Broker:
    """Mosquitto where it is installed, and the embedded broker otherwise.

    `settings` are lines for Mosquitto. `port` is open to all unless they say otherwise. With
    `bare`, they have to open it themselves.
    """

    def __init__(self, *settings, port=None, bare=False):
        self.port = port or free_port()
        self.settings, self._bare = settings, bare
        self.process = None
        self._running = ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        if not MOSQUITTO:
            self._running.enter_context(embedded_broker(self.port))
            return
        folder = Path(self._running.enter_context(tempfile.TemporaryDirectory()))
        self._log = folder / "log"
        # Started by root, Mosquitto would become another user and lose the test's files.
        door = "per_listener_settings true", f"listener {self.port} 127.0.0.1"
        lines = ["user root", *(() if self._bare else (*door, "allow_anonymous true"))]
        (folder / "conf").write_text("\n".join([*lines, *self.settings, ""]))
        with self._log.open("w") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", folder / "conf"], stderr=log)
        self._running.callback(self._end)
        wait_until(self._listening)

    def stop(self):
        self._running.close()

    def hang(self):
        self.process.send_signal(signal.SIGSTOP)

    def recover(self):
        self.process.send_signal(signal.SIGCONT)

    @property
    def log(self):
        return self._log.read_text()

    def _listening(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return " running" in self.log and probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _end(self):
        self.process.terminate()
        self.recover()
        self.process.wait()


class Listener:
    """Plain paho. It keeps every message, and subscribes again when the broker comes back."""

    def __init__(self, port, *filters, login=None, lasting_as=""):
        self.messages = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, lasting_as, not lasting_as)
        self.subscribed = threading.Event()
        wanted = [(one, 1) for one in filters or ["nothing"]]
        self.client.on_connect = lambda client, *_: client.subscribe(wanted)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(0.05, 0.05)
        if login:
            self.client.username_pw_set(*login)
        self.client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        assert self.subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, qos=0, retain=False):
        """Send bytes or text as they are, and anything else as JSON. QoS 1 waits for the broker."""
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        sent = self.client.publish(topic, data, qos, retain)
        if qos:
            sent.wait_for_publish(60)

    def payloads(self, topic):
        """Return the JSON of each message on a topic so far."""
        return [json.loads(one.payload) for one in self.messages[:] if one.topic == topic]

    def wait_for(self, topic, wanted=lambda payload: True, timeout=60):
        """Return the first payload on a topic, past or to come, that is wanted."""
        return wait_until(
            lambda: [payload for payload in self.payloads(topic) if wanted(payload)],
            timeout,
            lambda: f"{topic}, after {self.payloads(topic)[-3:]}",
        )[0]


@contextmanager
def alongside(work):
    """Run `work` on a thread, with an event that tells it to stop."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def chatter(listener, messages):
    def talk(stop):
        while not stop.wait(0.02):
            for topic, payload in messages.items():
                listener.publish(topic, payload)

    return alongside(talk)
