"""A decoder that keeps its drops, and the example messages of the manual."""

import json
import tomllib

from edged.ingest.decoder import Decoder
from edged.ingest.limits import Limits
from edged.ingest.source import Source
from tests.support.manual import sections

NOW = 1773062405.0


class Probe:
    """Takes the keys of one source, or whole sources."""

    def __init__(self, *sources, limits=None, streams=1000, **keys):
        self.drops = []
        sources = [Source(**one) for one in sources or [{"topic": "#", **keys}]]
        self.decoder = Decoder(sources, Limits(**limits or {}), self._drop, streams=streams)

    @property
    def reasons(self):
        return sorted(reason for reason, _ in self.drops)

    def timed(self, payload, topic="t", now=NOW):
        """Return the name, value and time of each reading. `drops` is of this message alone."""
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        self.drops.clear()
        return [
            (name, value, readings.time)
            for readings in self.decoder.decode(topic, payload, now)
            for name, value in zip(readings.names, readings.values, strict=True)
        ]

    def __call__(self, payload, topic="t", now=NOW):
        return {name: value for name, value, _ in self.timed(payload, topic, now)}

    def _drop(self, reason, detail):
        self.drops.append((reason, detail))


def recipes():
    """Return each recipe's sources, and its messages with the lines that say what they give."""
    found = {}
    for heading, blocks in sections("payloads.md").items():
        messages = []
        for line in blocks.get("text", "").splitlines():
            if line.startswith("  → "):
                messages[-1][2].append(line.removeprefix("  → "))
            else:
                messages.append((*line.split(" ", 1), []))
        found[heading] = tomllib.loads(blocks["toml"])["monitor"]["source"], messages
    return found
