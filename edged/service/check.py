"""`edged check`: try all that `edged run` needs, and say what arrives. It sends only if asked."""

import json
import os
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from edged.errors import InputError, RunError
from edged.service.census import Census
from edged.service.config import Config, load_config
from edged.service.fleet.roll_call import RollCall
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.mqtt.session import Session
from edged.service.mqtt.settings import read_secrets
from edged.service.notify.targets import Target, load_targets
from edged.service.notify.trial import introduce, send_trials
from edged.service.notify.wording import links_of
from edged.service.plan import FLEET_EVENTS, FLEET_STATES, plan_of
from edged.service.publisher import offline, prefix
from edged.service.setup import bundle_of
from edged.service.unheard import Unheard
from edged.text import list_names, printable
from edged.units import describe_duration

_READINGS, _SHORTEST_S, _LONGEST_S = 3, 5.0, 20.0
_FOR_A_STATUS_S = 6.0
_LONGEST_TEXT = 400
_ECHO_WITHIN_S = 5.0
_THIS_MACHINE = ("127.0.0.1", "::1", "localhost")


def check(path: Path, duration_s: float | None, *, notify: bool, publish: bool) -> None:
    config = load_config(path)
    read_secrets(config.mqtt)
    targets = load_targets(config.notify, config.name)
    if notify and not targets:
        raise InputError(f"{path}: --notify has nobody to tell; add a [[notify]] table with a url")
    censuses, absent = [], None
    for monitor in config.monitors:
        try:
            bundle = bundle_of(monitor)
        except InputError as error:
            if monitor.bundle is None or monitor.bundle.exists():
                raise
            bundle, absent = None, error  # before the first fit, the names are worth seeing
        censuses.append(Census(monitor, bundle, config.limits))
    print(f"Configuration {path} is valid. This edged is named {config.name}.")
    for census in censuses:
        print(census.introduce())
    if not (censuses or config.fleet):
        print("Nothing is watched: add a [[monitor]].")
    _tell_of_page(config)
    untold = _tell_of_targets(config, targets, notify)
    usual_s = max((one.usual_s() for one in censuses), default=0.0)
    shortest_s = _FOR_A_STATUS_S if config.fleet else _SHORTEST_S
    duration_s = duration_s or min(max(_READINGS * usual_s, shortest_s), _LONGEST_S)
    try:
        _listen(config, censuses, duration_s, hint=not publish)
        if publish:
            _try_publishing(config)
    except RunError as error:
        if not absent:
            raise
        print(f"edged: {error}", file=sys.stderr)
    if absent:
        raise absent
    if untold:
        raise RunError(f"the trial notice did not reach {list_names(untold)}")


def _tell_of_page(config: Config) -> None:
    if not (http := config.http):
        return
    buttons = "on" if http.read_password() else "off"
    link = links_of(http)(None)
    print(f"The page is at {link or 'any free port'}, with its buttons {buttons}.")
    if config.notify and urlsplit(link).hostname in _THIS_MACHINE:
        print("Notices link to that, which no phone can open. Set host or url under [http].")


def _tell_of_targets(config: Config, targets: list[Target], trial: bool) -> list[str]:
    """Return those that the trial notice did not reach."""
    for target in targets:
        print(introduce(target))
    if targets and not trial:
        print("Add --notify to send a trial notice.")
    return send_trials(targets, config.name, links_of(config.http)) if trial else []


def _listen(config: Config, censuses: list[Census], duration_s: float, *, hint: bool) -> None:
    filters = [one for census in censuses for one in census.filters]
    unheard, received = Unheard(filters), 0
    roll = RollCall(config.name, config.fleet) if config.fleet else None
    with _like_the_daemons(config) as connection:
        session = connection.session
        assert session
        listening = f"Listening for {describe_duration(duration_s)}, or until Ctrl-C."
        began = time.monotonic()
        try:
            print(f"Connected to {config.mqtt.address}. {listening}", flush=True)
            while (left := began + duration_s - time.monotonic()) > 0:
                messages = connection.receive(left)
                received += len(messages)
                unheard.hear(messages)
                for census in censuses:
                    census.take(messages, time.monotonic(), time.time())
                if roll:
                    roll.take(messages, time.monotonic(), time.time())
        except KeyboardInterrupt:
            duration_s = time.monotonic() - began
        lost = connection.problem or (session.ended if session is not connection.session else "")
    print(f"Received {received:,} messages.")
    refused = list(session.subscriptions.refused)
    for one in dict.fromkeys([*refused, *unheard.filters]):
        why = "The broker refused the subscription to" if one in refused else "Nothing arrived on"
        print(
            f"{why} {one}. Check the topic, that its devices publish, and that the broker's "
            "access list lets this user read it."
        )
    for one in session.outbox.allowance.shortcomings():
        print(f"The broker {one}.")
    running = _tell_of_daemon(config, session)
    if hint and not running:
        print("Add --publish to try whether this user may write edged's topics.")
    for census in censuses:
        print("", *census.report(duration_s), sep="\n")
    if roll:
        print("", *roll.report(time.monotonic(), time.time()), sep="\n")
    if lost:
        raise RunError(f"lost the broker while listening: {lost}")
    if refused:
        raise RunError(f"the broker refuses the subscription to {list_names(refused)}")
    if not running:
        _try_this_machine(config)


def _like_the_daemons(config: Config) -> Connection:
    """Its will asks as much of the broker as the daemon's does, but says nothing."""
    connection = Connection(config.mqtt, tool_id("check", config.mqtt))
    plan = plan_of(config, config.name, connection.plan.secrets)
    will = _trial_topic(config), b"", *offline(config.name)[2:]
    filters = [*plan.filters, *(FLEET_STATES + FLEET_EVENTS if config.fleet else ())]
    connection.change(
        replace(plan, client_id=connection.plan.client_id, will=will, filters=filters)
    )
    return connection


def _trial_topic(config: Config) -> str:
    return f"{prefix(config.name)}check"


def _try_publishing(config: Config) -> None:
    """With 3.1.1 a refusal is silent, so only a message that comes back shows the right."""
    topic, ours = _trial_topic(config), f"{prefix(config.name)}#"
    with Connection(config.mqtt, tool_id("check", config.mqtt), [topic]) as connection:
        session = connection.session
        assert session
        connection.publish(topic, b"", qos=1)
        end = time.monotonic() + _ECHO_WITHIN_S
        while not (session.ended or session.outbox.refused) and time.monotonic() < end:
            if connection.receive(end - time.monotonic()):
                print(f"\nA trial message came back, so this user may read and write {ours}.")
                return
        cause = session.outbox.refused.get(topic) or session.ended or "it did not come back"
    raise RunError(
        f"the trial message on {topic} failed: {cause}; "
        f"let this user read and write {ours} in the broker's access list"
    )


def _tell_of_daemon(config: Config, session: Session) -> bool:
    """Say whether one of this name is online."""
    topic = offline(config.name)[0]
    heard = [payload for one, payload, _ in session.overheard if one == topic]
    status = heard[-1] if heard else session.recalled.get(topic, b"")
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        if (said := json.loads(status))["state"] == "online":
            print(f"An edged named {config.name} is online.")
            for problem in said.get("problems", ()):
                print(f"  {printable(problem['text'], _LONGEST_TEXT)}")
            return True
    return False


def _try_this_machine(config: Config) -> None:
    if folder := config.state_dir:
        places = (folder, *folder.absolute().parents)
        nearest = next(one for one in places if os.access(one, os.F_OK))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            print(f"This user cannot write state_dir, {folder}, so a restart would forget.")
    if config.http:
        from edged.service.web.server import listen

        listen(config.http.host, config.http.port).close()
