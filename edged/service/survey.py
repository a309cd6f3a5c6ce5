"""Looking the daemon over, to make the list of its problems."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from edged.ingest.topics import covers
from edged.service.health.problems import Cause, Problem
from edged.service.health.rivals import Rivals
from edged.service.health.sight import NOTHING_FIX, Counts, Sight
from edged.service.log import log, warn
from edged.service.monitors import Monitors, Running
from edged.service.mqtt import outbox, subscriptions
from edged.service.mqtt.connection import Connection
from edged.text import list_names, printable

_LONGEST_TOPIC, _MOST_TOPICS = 80, 3
_ECHO_S = 20.0
_LOGGED_AT_SOURCE = ("not_connected", "cannot_notify")
_READ_AND_WRITE = "let this user read and write edged/<name>/# in the broker's access list"
_OWN_NAME = "give each edged its own `name`"


class Survey:
    def __init__(self, connection: Connection, monitors: Monitors, rivals: Rivals) -> None:
        self.problems: tuple[Problem, ...] = ()
        self._connection, self._monitors, self._rivals = connection, monitors, rivals
        self._sights: dict[str, Sight] = {}

    def update(
        self,
        now: float,
        unheard: Sequence[str],
        unsaved: Sequence[str],
        others: Sequence[Problem] = (),
    ) -> bool:
        """Take the filters that deliver nothing and the files that fail. Say if there is news."""
        found = [*self._of_broker(now), *self._of_monitors(now), *others]
        if unheard:
            text = f"No message has arrived on {_listed(unheard)}."
            found.append(Problem("nothing_heard", text, NOTHING_FIX, fails=False))
        if unsaved:
            text = f"The {' and the '.join(unsaved)} cannot be written, so a restart will forget."
            found.append(Problem("cannot_save", text, "make room on the disk, or mend state_dir"))
        before = {one.key for one in self.problems}
        self.problems = tuple(sorted(found, key=lambda one: not one.fails))
        self._log(before)
        return before != {one.key for one in found}

    def _log(self, before: set[tuple[Cause, str | None, bool]]) -> None:
        for one in self.problems:
            if one.cause not in _LOGGED_AT_SOURCE and one.key not in before:
                event = "not healthy" if one.fails else "not all is watched"
                warn(event, about=str(one.key), **one.payload, fix=one.fix)
        for cause, monitor, _ in before - {one.key for one in self.problems}:
            if cause not in _LOGGED_AT_SOURCE and self._connection.connected:
                log.info(
                    "a problem is over", cause=cause, **{"monitor": monitor} if monitor else {}
                )

    def _of_broker(self, now: float) -> Iterator[Problem]:
        connection, session = self._connection, self._connection.session
        if session is None:
            text = f"There is no connection to the broker: {printable(connection.problem, 400)}."
            yield Problem("not_connected", text)
        elif refused := session.subscriptions.refused:
            text = f"The broker has refused the subscription to {_with_reason(refused)}."
            spared = frozenset(one.watch.name for one in self._monitors if not _needs(one, refused))
            yield Problem("subscription_refused", text, subscriptions.FIX, spared=spared)
        if session and (refused := session.outbox.refused):
            text = f"The broker refuses our messages on {_with_reason(refused)}."
            yield Problem("publish_refused", text, outbox.FIX)
        elif connection.keeps_ending and connection.unanswered:
            text = f"The broker keeps hanging up when we publish on {connection.unanswered}."
            yield Problem("publish_refused", text, outbox.FIX)
        elif session and self._rivals.unechoed_s(now) > _ECHO_S:
            # With 3.1.1 a refusal is silent. If the broker replayed ours, we may read them.
            text = "Our status does not come back, so the broker may be refusing our messages."
            yield Problem("publish_refused", text, _READ_AND_WRITE, fails=bool(session.recalled))
        if self._rivals.present(now):
            text = "Another edged has the same name, and so the same topics."
            yield Problem("name_in_use", text, _OWN_NAME)
        elif connection.keeps_ending and not connection.unanswered:
            text = "Connections keep ending: another edged may have the same client id, or name."
            yield Problem("name_in_use", text, f"{_OWN_NAME}, and its own client_id if it has one")

    def _of_monitors(self, now: float) -> Iterator[Problem]:
        before, self._sights = self._sights, {}
        for one in self._monitors:
            name, watch = one.watch.name, one.watch
            if self._connection.connected:  # our own absence is not the monitor's fault
                counts = _counts(one)
                self._sights[name] = before.get(name) or Sight(name, counts, now)
                yield from self._sights[name].problems(counts, now)
            if watch.paused or watch.paused_streams:
                text = f"Monitor {name} {'is paused' if watch.paused else 'has paused streams'}."
                yield Problem("paused", text, f"send resume on {name}/cmd", name, fails=False)


def _needs(one: Running, filters: Collection[str]) -> bool:
    sources = one.equipment.config.sources
    return any(covers(wider, source.topic) for wider in filters for source in sources)


def _counts(one: Running) -> Counts:
    bundle, watch = one.equipment.bundle, one.watch
    silent, quickest = watch.silent().payload["count"], watch.quickest_steps
    return Counts(
        readings=one.account.readings,
        dropped=one.account.dropped.copy(),
        own_dropped=one.account.own_dropped.copy(),
        steps=watch.steps,
        period_s=bundle.period_s,
        usual_s=(quickest or 1.0) * bundle.period_s,
        silent_after_s=one.equipment.config.silent_after or 0.0,
        # Once all have left for being dead, none is silent and none is known.
        mostly_silent=2 * silent >= watch.known and (silent > 0 or watch.steps > 0),
        excused=bool(one.alive) or quickest is None,
        listening=one.finder is not None,
        mostly_free=2 * watch.known < watch.width and not one.equipment.config.learns,
    )


def _listed(topics: Sequence[str]) -> str:
    return list_names(topics, _MOST_TOPICS, longest=_LONGEST_TOPIC)


def _with_reason(refused: Mapping[str, str]) -> str:
    return f"{_listed(list(refused))} ({', '.join(dict.fromkeys(refused.values()))})"
