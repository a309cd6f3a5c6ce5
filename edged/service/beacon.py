"""Our health in another product's words. It has a connection of its own, as each has one will."""

from dataclasses import replace

from edged.messages import Outgoing
from edged.service.integrations.protocol import Integration
from edged.service.mqtt.connection import Connection
from edged.service.mqtt.session import Plan, Session

_KEEPALIVE_S = 30.0  # it is tended only once a second
_TIMEOUT_S = 1.0


class Beacon:
    def __init__(self, name: str) -> None:
        self._name = name
        self._link: tuple[Integration, Connection] | None = None
        self._said: tuple[Session, Outgoing] | None = None

    def configure(self, integration: Integration | None, daemons: Plan) -> None:
        down = integration.health(self._name, healthy=False) if integration else None
        mqtt = daemons.mqtt.model_copy(update={"keepalive": _KEEPALIVE_S})
        client_id = f"{daemons.client_id}-health"
        plan = replace(daemons, mqtt=mqtt, client_id=client_id, filters=(), recall=(), will=down)
        if self._link:
            old = self._link[1].plan
            if old.will and old.will != down:
                self._leave((old.will[0], b"", 1, True))
            elif plan.needs_new_session(old):
                self.close()
        if integration:
            connection = self._link[1] if self._link else Connection(daemons.mqtt, client_id)
            connection.change(plan)
            self._link = integration, connection

    def show(self, healthy: bool) -> None:
        """Call it every second. It says only what is new."""
        if self._link is None:
            return
        integration, connection = self._link
        connection.receive(0.0)
        session, health = connection.session, integration.health(self._name, healthy=healthy)
        if session and health and (session, health) != self._said and session.publish(*health):
            self._said = session, health

    def close(self) -> None:
        if self._link:
            self._leave(self._link[1].plan.will)

    def _leave(self, last: Outgoing | None) -> None:
        assert self._link
        connection, self._link = self._link[1], None
        if last and connection.publish(*last):
            connection.flush(_TIMEOUT_S)
        connection.close()
