"""What the integrations have to say, and what the broker already has of it."""

from collections.abc import Callable, Mapping, Sequence

from edged.messages import Message, Outgoing, Payload
from edged.service.integrations.protocol import Integration


class Translator:
    def __init__(
        self, name: str, send: Callable[[Outgoing], None], open_in: Callable[[str], list[Payload]]
    ) -> None:
        self.integrations: Sequence[Integration] = ()
        self.commands: Mapping[str, bool] = {}
        """Of each monitor, whether it takes any."""
        self.standing: set[str] = set()
        """The topics on which we have left a retained message."""
        self.held: dict[str, bytes] = {}
        """What the broker is known to have, by topic."""
        self._name, self._send, self._open_in = name, send, open_in

    def announce(self) -> None:
        for integration in self.integrations:
            for outgoing in integration.announce(self._name, self.commands):
                self._tell(outgoing)

    def translate(self, message: Message, *, news: bool = True) -> None:
        """Never repeat one: to thin-edge.io's cloud, each is another occurrence."""
        for integration in self.integrations:
            for outgoing in integration.translate(self._name, message):
                topic, payload, *_ = outgoing
                unknown = None if news or topic in self.standing else b""
                if self.held.get(topic, unknown) != payload:
                    self.held[topic] = payload
                    self._tell(outgoing)
                elif payload:
                    self.standing.add(topic)
                if message.kind == "incident" and not payload:
                    self.held.pop(topic, None)  # it is never used again

    def take_as_held(self, message: Message) -> None:
        """The broker has kept this list of incidents, and so what we left there for each."""
        for integration in self.integrations if message.kind == "incidents" else ():
            for topic, payload, *_ in integration.translate(self._name, message):
                if topic in self.standing:
                    self.held.setdefault(topic, payload)

    def withdraw(self, present: Sequence[Message]) -> None:
        """Take back what the integrations no longer speak for, as nothing else would clear it."""
        wanted: list[Outgoing] = []
        for one in self.integrations:
            wanted += one.announce(self._name, self.commands)
            for message in present:
                if message.kind == "incidents":  # the message lists only the latest
                    message = message._replace(payload={"open": self._open_in(message.monitor)})
                wanted += one.translate(self._name, message)
        for topic in self.standing - {topic for topic, *_ in wanted}:
            self.held[topic] = b""
            self._tell((topic, b"", 1, True))

    def _tell(self, outgoing: Outgoing) -> None:
        topic, payload, _, retain = outgoing
        if retain and payload:
            self.standing.add(topic)
        elif retain:
            self.standing.discard(topic)
        self._send(outgoing)
