"""A configuration for what was heard, and what is said of it."""

from collections.abc import Iterator
from pathlib import Path

from edged.errors import InputError, RunError
from edged.ingest.formats.sparkplug import HOW_TO_INSTALL
from edged.patterns import any_of
from edged.refit.roster import MOST_STREAMS
from edged.service.config import Config
from edged.service.init import report, units
from edged.service.init.choice import choose
from edged.service.init.config_text import config_text
from edged.service.init.scout import Scout
from edged.service.init.shares import share_out
from edged.text import list_names

_MOST_WATCHED = 20_000


class Draft:
    def __init__(self, scout: Scout, duration_s: float) -> None:
        self._scout, self._duration_s = scout, duration_s
        self._streams = scout.finish()
        self._choice = choose(scout)
        self.watched = self._choice.watched
        self._monitors = [
            (share, units.tables(share.names, scout.units)) for share in share_out(self.watched)
        ]

    def findings(self) -> Iterator[str]:
        scout, choice = self._scout, self._choice
        known = {
            name: unit
            for share, tables in self._monitors
            for pattern, unit in tables.items()
            for name in filter(any_of([pattern]).match, share.names)
        }
        yield from report.heard(scout, choice, self._streams, known, self._duration_s)
        yield from report.left_out(scout, choice)

    def advice(self) -> Iterator[str]:
        yield from report.advice(self._scout, self._choice, self._streams)
        if len(self._monitors) > 1:
            yield (
                f"A monitor takes {MOST_STREAMS:,} streams, so there are {len(self._monitors)}. "
                "Each may raise a false alarm every 7 days."
            )

    def text(self, config: Config, folder: Path, http_port: int) -> str:
        """Raise an error that says what to do, if there is nothing to watch or too much."""
        scout, sources = self._scout, self._choice.sources
        crowded = any(len(share.names) > MOST_STREAMS for share, _ in self._monitors)
        if scout.full or crowded or len(self.watched) > _MOST_WATCHED:
            raise RunError(
                "there are too many streams for one gateway, so nothing was written; "
                "choose a part of the plant, as in --topic 'plant/line1/#'"
            )
        if not self.watched and not any(one.usable and one.labels for one in sources):
            if not all(one.usable for one in sources):
                raise InputError(HOW_TO_INSTALL)
            raise RunError(
                f"no sensor was heard on {list_names(scout.filters)}, so nothing was written. "
                "If they report seldom, listen for longer, as with --duration 10min. Otherwise "
                "check --topic, and that the broker's access list lets this user read it"
            )
        return config_text(config, folder, http_port, sources, self._monitors)
