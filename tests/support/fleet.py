"""Gateways made of messages alone, a hub on a scripted clock, and the manual's two brokers."""

import re
import subprocess
from collections import Counter

from edged.messages import encode
from edged.service.fleet.commands import Commands
from edged.service.fleet.fleet import Fleet
from edged.service.fleet_settings import FleetSettings
from edged.service.journal.journal import Journal
from edged.service.notify.agenda import Agenda
from edged.units import format_time
from tests.support import schemas
from tests.support.broker import Broker, free_port
from tests.support.manual import sections
from tests.support.timelines import NOW

SUMMARY, ABSENCE = "edged/hub/fleet", "edged/hub/fleet/incident"
PASSWORD = "secret"


def status(wall=NOW, version="0.2.0", **more):
    said = {"state": "online", "time": format_time(int(wall)), "version": version}
    said |= {"received": 246112, "readings": 246090, "dropped": {"retained": 19}}
    said |= {"unsent": {"stat": 0, "alarm": 0}}
    if version == "0.1.0":
        return said
    learnt = {"streams": 48, "watched": 48, "daily": 31, "weekly": 12, "linked": 20, "refits": 40}
    learnt |= {"model_age_s": 51600.0, "failed_refits": 0, "incidents": 3.0, "allowed": 4.3}
    learnt["text"] = "Watching 48 streams. It knows the day of 31, the week of 12, the peers of 20."
    said |= {"instance": "5be1c07a", "healthy": True, "problems": []}
    return said | {"learning": {"plant": learnt}} | more


def incident(identity, state="raised", step=10, stream="boiler/temp", start=NOW, **more):
    said = {"id": identity, "state": state, "step": step, "time": format_time(int(start + step))}
    cause = {"name": stream, "w": 17.4, "change": "up", "since": format_time(int(start))}
    cause |= {"value": 73.7, "expected": 65.1, "unit": "°C"}
    said |= {"g": 131.6, "h": 110.1, "count": 1, "streams": [cause], "priority": "normal"}
    said |= {"raised": format_time(int(start + 10)), "text": f"plant: {stream} is 73.7 °C"}
    return said | ({"reason": "recovered"} if state == "cleared" else {}) | more


def listing(*still_open, step=10, start=NOW, **more):
    said = {"step": step, "time": format_time(int(start + step)), "count": len(still_open)}
    return said | {"open": list(still_open), "shelved": []} | more


def silent(*names, count=None):
    return {"time": format_time(NOW), "count": count or len(names), "streams": list(names)}


def hub_config(folder, port, more="", fleet="", mqtt=""):
    path = folder / "hub.toml"
    path.write_text(
        f'name = "hub"\nstate_dir = "state"\n[mqtt]\nport = {port}\n{mqtt}\n'
        f"[fleet]\n{fleet}\n{more}"
    )
    return path


class ScriptedHub:
    """Each gateway in `alive` sends its status every second."""

    def __init__(self, *alive, journal=None, saved=None, version="0.2.0"):
        self.now, self.said, self.dropped, self.sent = 0.0, [], Counter(), []
        self.agenda = Agenda()
        self.alive = dict.fromkeys(alive, version)
        self.journal = journal or Journal(None, "hub", lambda: None)
        self.fleet = Fleet("hub", FleetSettings(), self.journal, self._say, self._drop)
        self.fleet.restore(saved or {}, self.now)
        self.commands = Commands(self.fleet, self.journal, self._say, self._publish)
        self.run(1)

    def hear(self, topic, payload, retained=False):
        data = payload if isinstance(payload, bytes) else encode(payload)
        self.fleet.hear((f"edged/{topic}", data, retained), self.now, NOW + self.now)
        return self

    def run(self, seconds=3, hears=True):
        for _ in range(seconds):
            self.now += 1
            for name, version in self.alive.items() if hears else ():
                self.hear(f"{name}/status", status(NOW + self.now, version))
            self.fleet.look(self.now, NOW + self.now, hears=hears)
            self.commands.give_up(self.now)
        return self

    def command(self, monitor, word, **keys):
        """Return the list that the answer is put in."""
        answers, payload = [], encode({"command": word, **keys})
        self.commands.give(monitor, payload, answers.append, self.now, NOW + self.now)
        return answers

    def row(self, name):
        return next(one for one in self.fleet.rows if one.name == name)

    def story(self, monitor):
        """Return each raise, update and clear, and for a clear its reason."""
        told = [one.payload for one in self.said if one[:2] == (monitor, "incident")]
        return [one.get("reason") or one["state"] for one in told]

    def _say(self, messages):
        for message in messages:
            if message.monitor == "fleet":
                schemas.check(message.topic, message.payload)
            if message.kind == "incident":
                self.agenda.hear(message.monitor.replace("/", " "), message.payload, NOW + self.now)
            if message.payload.get("ok", True):
                self.journal.add(message)
            self.said.append(message)

    def _drop(self, reason, _):
        self.dropped[reason] += 1

    def _publish(self, topic, payload):
        self.sent.append((topic, payload))
        return True


def central_broker(folder, *gateways):
    """As the manual sets it up."""
    manual, port = sections("fleet.md"), free_port()
    (folder / "fleet.acl").write_text(manual["Its access list"]["conf"])
    (folder / "users").write_text("".join(f"{name}:{PASSWORD}\n" for name in ("hub", *gateways)))
    subprocess.run(["mosquitto_passwd", "-U", folder / "users"], check=True)
    settings = manual["The central broker"]["conf"].replace("/etc/mosquitto", str(folder))
    settings = settings.replace("listener 1883", f"listener {port} 127.0.0.1")
    return Broker(settings, *_saving(folder, "central"), port=port, bare=True)


def gateway_broker(folder, name, port, retry_s=None):
    """With the manual's bridge to a port."""
    settings = sections("fleet.md")["A gateway's bridge"]["conf"].replace("gw1", name)
    settings = settings.replace("central.example.org:1883", f"127.0.0.1:{port}")
    if retry_s:
        settings = re.sub(r"restart_timeout \d+", f"restart_timeout {retry_s}", settings)
    return Broker(*_saving(folder, name), settings)


def _saving(folder, name):
    return "persistence true", f"persistence_location {folder}/", f"persistence_file {name}.db"
