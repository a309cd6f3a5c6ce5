"""The loop's side of `[[notify]]`: from the journal to each target's agenda, and on to a courier.

An agenda is saved with its target's cursor. A notice counts as told only once the service has taken
it, so a kill may double one but cannot lose one.
"""

import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edged.messages import encode
from edged.service.health.problems import Problem
from edged.service.journal.journal import Journal
from edged.service.journal.records import Cursor, gateway_of
from edged.service.log import log, warn
from edged.service.notify import wording
from edged.service.notify.agenda import Agenda
from edged.service.notify.courier import Courier
from edged.service.notify.matters import Conditions, Report
from edged.service.notify.targets import Target

_FIX = "check the address and the network; `edged check --notify` sends a trial notice"
_UNHEALTHY_AFTER_S = 600.0
_LAST_CHANCE_S = 1.0


@dataclass(slots=True)
class _Recipient:
    target: Target
    agenda: Agenda
    read: int
    """The last entry of the journal that its agenda has had."""
    sending: tuple[Courier, int, Report] | None = None
    """With its place among the courier's errands."""
    failure: str = ""
    failing_since: float = math.inf


class Dispatcher:
    def __init__(self, gateway: str, journal: Journal, wake: Callable[[], None]) -> None:
        self.answered = False
        """A courier has an outcome, so call `settle`."""
        self._gateway, self._journal, self._wake = gateway, journal, wake
        self._recipients: dict[str, _Recipient] = {}
        self._link: wording.Link = lambda _: ""

    @property
    def wanted(self) -> bool:
        return bool(self._recipients)

    def configure(self, targets: Sequence[Target], link: wording.Link) -> None:
        before, self._recipients, self._link = self._recipients, {}, link
        for target in targets:
            one = before.pop(target.key) if target.key in before else self._add(target)
            self._recipients[target.key] = one
            one.target, settings = target, target.settings
            one.agenda.priority, one.agenda.remind_every = settings.priority, settings.remind_every
        for one in before.values():
            if count := one.agenda.waiting(time.time()):
                log.warning("a target is gone, with news unsent", to=one.target.label, count=count)
        self._record()

    def turn(self, conditions: Conditions, released: int) -> bool:
        """Take the entries that no longer wait for the disk. Say if a notice has set out."""
        wall, safe = time.time(), min(released, self._journal.last)
        due = []
        for one in self._recipients.values():
            self._read(one, safe, wall)
            one.agenda.observe(conditions, wall)
            if one.sending is None and (report := one.agenda.due(wall)):
                due.append((one, report))
            elif one.failure and not one.sending and not one.agenda.waiting(wall):
                one.failure, one.failing_since = "", math.inf
        if due:
            notices = [wording.notice(report, self._gateway, self._link) for _, report in due]
            errands = [*zip((one.target.address for one, _ in due), notices, strict=True)]
            courier = Courier(errands, self._on_answer)
            for place, (one, report) in enumerate(due):
                one.sending = courier, place, report
        self._record()
        return bool(due)

    def settle(self, now: float) -> None:
        self.answered = False
        for one in self._recipients.values():
            if one.sending is None or not (outcome := one.sending[0].outcomes[one.sending[1]]):
                continue
            report, label, one.sending = one.sending[2], one.target.label, None
            one.failure = outcome.failure
            one.failing_since = min(one.failing_since, now) if one.failure else math.inf
            if one.failure:
                one.agenda.failed(time.time())
                event = "cannot send a notice; it will be tried again"
                warn(event, about=one.target.key, to=label, cause=one.failure, fix=_FIX)
            else:
                one.agenda.delivered(report, time.time())
                log.info("sent a notice", to=label, matters=len(report.points))
        self._record()

    def problems(self, now: float) -> list[Problem]:
        return [
            Problem(
                "cannot_notify",
                f"Notices to {one.target.label} do not get through: {one.failure}.",
                _FIX,
                fails=now - one.failing_since >= _UNHEALTHY_AFTER_S,
            )
            for one in self._recipients.values()
            if one.failure
        ]

    def stop(self) -> None:
        """What is not through in a moment is sent after the next start."""
        self.settle(now := time.monotonic())
        for one in self._recipients.values():
            if one.sending:
                courier, place, report = one.sending
                if not courier.wait(max(0, now + _LAST_CHANCE_S - time.monotonic()))[place].failure:
                    one.agenda.delivered(report, time.time())
        self._record()

    def _on_answer(self) -> None:
        self.answered = True
        self._wake()

    def _add(self, target: Target) -> _Recipient:
        """A new target hears of what is open, but not of the past."""
        journal, agenda = self._journal, Agenda()
        log.info("notifying", to=target.label, priority=target.settings.priority)
        if cursor := journal.cursors.get(target.key):
            try:
                agenda.restore(json.loads(cursor.state))
                return _Recipient(target, agenda, cursor.number)
            except (ValueError, TypeError, LookupError):
                log.warning("cannot read what a target has been told", to=target.label)
                agenda = Agenda()
        for record in journal.still_open():
            agenda.hear(self._source(record["monitor"]), record, time.time(), past=True)
        agenda.changed = True
        return _Recipient(target, agenda, journal.last)

    def _read(self, one: _Recipient, safe: int, wall: float) -> None:
        if one.read < safe:
            for number, topic, payload in self._journal.after(one.read):
                monitor, _, kind = topic.rpartition("/")
                if number <= safe and kind == "incident":
                    one.agenda.hear(self._source(monitor), json.loads(payload), wall)
            one.read = safe

    def _source(self, monitor: str) -> str:
        return monitor.replace("/", " ") if gateway_of(monitor) else f"{self._gateway} {monitor}"

    def _record(self) -> None:
        before, cursors = self._journal.cursors, {}
        for key, one in self._recipients.items():
            state = encode(one.agenda.snapshot()) if one.agenda.changed else before[key].state
            cursors[key] = Cursor(one.read, state)
        if cursors != before:
            self._journal.move(cursors)
