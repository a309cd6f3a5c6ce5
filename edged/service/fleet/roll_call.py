"""`edged check` at a hub: which gateways can be heard, and how they are."""

import time
from collections import Counter
from collections.abc import Iterable

from edged.errors import RunError
from edged.messages import Message
from edged.service.config import Config
from edged.service.fleet.fleet import Fleet
from edged.service.fleet.settings import FleetSettings
from edged.service.journal.journal import Journal
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.plan import FLEET_EVENTS, FLEET_STATES
from edged.text import list_names, printable, several

_LISTEN_S, _SETTLED_S = 6.0, 3.0  # a status comes about every 5 s
_MOST_LISTED, _LONGEST_TEXT = 50, 200


def call_roll(config: Config, settings: FleetSettings) -> None:
    journal, dropped = Journal(None, config.name, lambda: None), Counter[str]()

    def say(messages: Iterable[Message]) -> None:
        for message in messages:
            journal.add(message)

    fleet = Fleet(config.name, settings, journal, say, lambda reason, _: dropped.update([reason]))
    filters = [*FLEET_STATES, *FLEET_EVENTS]
    print("\nListening to the fleet.", flush=True)
    with Connection(config.mqtt, tool_id("check", config.mqtt), filters) as connection:
        if connection.session and (refused := [*connection.session.subscriptions.refused]):
            raise RunError(f"the broker refuses the subscription to {list_names(refused)}")
        end = time.monotonic() + _LISTEN_S
        while (left := end - time.monotonic()) > 0:
            for message in connection.receive(left):
                fleet.hear(message, time.monotonic(), time.time())
    fleet.look(time.monotonic() + _SETTLED_S, time.time(), hears=True)
    if not fleet.rows:
        print("No gateway was heard. See their bridges, and that this user may read edged/#.")
        return
    print(f"{several(len(fleet.rows), 'gateway')}, worst first:")
    width = max(len(row.name) for row in fleet.rows[:_MOST_LISTED])
    for row in fleet.rows[:_MOST_LISTED]:
        remark = printable(next(row.remarks()).text[:_LONGEST_TEXT], _LONGEST_TEXT)
        print(f"  {row.name:{width}}  {row.state:7}  {row.version or '':7}  {remark}")
    for reason, count in dropped.items():
        print(f"Dropped as {reason}: {several(count, 'message')}.")
