"""What the daemon asks of an integration."""

import re
from collections.abc import Iterable, Mapping

from edged.messages import Message, Outgoing
from edged.service.fields import Table


class Integration(Table):
    """One section of the configuration. `name` is always the daemon's."""

    @property
    def filters(self) -> tuple[str, ...]:
        """The topics that `wants_announcement` should see."""
        return ()

    def wants_announcement(self, topic: str, payload: bytes) -> bool:
        return False

    def announce(self, name: str, monitors: Mapping[str, bool]) -> list[Outgoing]:
        """Describe the monitors, given whether each takes commands."""
        return []

    def translate(self, name: str, message: Message) -> list[Outgoing]:
        """Return what goes out along with any of our messages but `stat`."""
        return []

    def translated_topics(self, name: str, monitors: Iterable[str]) -> list[str]:
        """Return the topics that `translate` retains. They are read back, so as not to repeat."""
        return []

    def health(self, name: str, *, healthy: bool) -> Outgoing | None:
        """Return the message that says how the daemon is, if the product has one."""
        return None


def as_id(name: str) -> str:
    """Spell a name with letters, digits, `_` and `-` alone, keeping different names apart."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda odd: f"-{ord(odd[0]):x}-", name)
