"""Finding the filters that deliver nothing.

Mosquitto grants a subscription that its access list forbids, and then withholds the messages.
"""

import re
from collections.abc import Iterable, Sequence

from edged.ingest.topics import covers
from edged.service.mqtt.reading import Received


class Unheard:
    def __init__(self, filters: Iterable[str]) -> None:
        self._exact = set(filters)
        self._wild = {one for one in self._exact if "+" in one or "#" in one}
        self._exact -= self._wild
        self._compile()

    @property
    def filters(self) -> list[str]:
        return sorted(self._exact | self._wild)

    def hear(self, messages: Sequence[Received]) -> None:
        if not self._exact and not self._wild:
            return
        topics = [topic for topic, _, retained in messages if not retained]
        self._exact.difference_update(topics)
        while self._wild and (topic := next(filter(self._likely, topics), None)) is not None:
            heard = {one for one in self._wild if covers(one, topic)}
            topics = topics[topics.index(topic) + 1 :]
            if heard:
                self._wild -= heard
                self._compile()

    def _compile(self) -> None:
        """Make one quick test that passes every topic that some filter matches."""
        escaped = (re.escape(one.removesuffix("#").removesuffix("/")) for one in self._wild)
        self._likely = re.compile("|".join(one.replace(r"\+", "[^/]*") for one in escaped)).match
