"""What the daemon would hand to the HTTP listener, made by a real `Watch`."""

import http.client
import json
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np

from edged.curves import Curves
from edged.incidents.settings import Rules
from edged.ingest.readings import Readings
from edged.messages import Speaker, encode
from edged.reporter import Options
from edged.requests import Request
from edged.service.health.problems import Problem
from edged.service.journal.journal import Journal
from edged.service.web.archive import Archive
from edged.service.web.past import Past
from edged.service.web.status import Status
from edged.watch import Watch
from tests.support.bundles import quick_bundle
from tests.support.timelines import NOW


class Scene:
    """A monitor with one step a second, on a clock that moves only with its steps."""

    def __init__(self, name="plant", streams=("a", "b", "c"), bundle=None, rules=(), learns=False):
        self.streams = tuple(streams)
        bundle = bundle or quick_bundle(self.streams)
        options = Options(Speaker("gw1", name), Rules(streams=tuple(rules), learns=learns))
        self.watch = Watch(bundle, options, clock="arrival", drop=lambda *_: None)
        self._journal = Journal(None, "gw1", lambda: None)
        self.curves = Curves(1.0)
        self.watch.trace(self.curves)
        self._random = np.random.default_rng(1)
        self._now, self.said = 0.0, []
        self.watch.poll(0.0, NOW)

    def run(self, steps, shifts=None, without=()):
        names = tuple(name for name in self.streams if name not in without)
        shift = [(shifts or {}).get(name, 0.0) for name in names]
        for _ in range(steps):
            if names:
                values = (self._random.normal(size=len(names)) + shift).tolist()
                self.watch.add(Readings(names, values, None), self._now + 0.5)
            self._now += 1
            self._note(self.watch.poll(self._now, NOW + self._now))
        return self

    def command(self, word, **keys):
        request = Request(self.watch.name, encode({"command": word, **keys}))
        self._note(self.watch.command(request, NOW + self._now))
        return self

    def restart(self):
        self.watch.restore(self.watch.snapshot())
        self.watch.trace(self.curves)
        self.watch.poll(self._now, NOW + self._now)
        return self

    def view(self):
        incidents = self._journal.latest_in(self.watch.name)[::-1]
        return replace(self.watch.view(), incidents=tuple(incidents))

    def _note(self, said):
        for message in said:
            if message.kind in ("incident", "reply"):
                self._journal.add(message)
                self.said.append(message)


def status_of(*scenes, connected=True, dropped=None, problems=(), downtime=()):
    views = tuple(scene.view() for scene in scenes)
    lost = () if connected else (Problem("not_connected", "There is no connection to the broker."),)
    records = {one["id"]: one for view in views for one in view.incidents}
    return Status(
        name="gw1",
        problems=(*lost, *problems),
        received=1234,
        dropped=dropped or {},
        monitors=views,
        frames={scene.watch.name: scene.curves.frames() for scene in scenes},
        past=Past(records, None, Archive(None, (), 0.0)),
        downtime=downtime,
        watched_s={view.name: view.steps * view.period_s for view in views},
        wall=max((view.time or NOW for view in views), default=NOW),
    )


def fetch_json(url):
    return json.loads(fetch(url).text)


def fetch(url, method="GET", body=None, **headers):
    """Return the response, with its body in `text`. No proxy is asked."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request(method, url.removeprefix(f"http://{parts.netloc}"), body, headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()
