"""The daemon's side of the HTTP listener, whose code is loaded only if it is configured."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from pydantic import SecretStr

from edged.messages import Payload
from edged.service.config import Config
from edged.service.downtime import Downtime
from edged.service.http_settings import Http
from edged.service.journal.journal import Journal
from edged.service.log import log
from edged.service.monitors import Monitors
from edged.service.survey import Survey
from edged.service.tally import Tally

if TYPE_CHECKING:
    from edged.service.fleet.hub import Hub
    from edged.service.web.archive import Archive
    from edged.service.web.buttons import Buttons
    from edged.service.web.server import WebServer
    from edged.service.web.status import Status


class Listener:
    def __init__(
        self,
        config: Config,
        survey: Survey,
        monitors: Monitors,
        journal: Journal,
        tally: Tally,
        downtime: Downtime,
    ) -> None:
        self.wake: Callable[[], None] = lambda: None
        """Makes the loop call `attend` soon."""
        self.hub: Hub | None = None
        self._name, self._survey, self._journal = config.name, survey, journal
        self._monitors, self._tally, self._downtime = monitors, tally, downtime
        self._folder = config.state_dir and config.state_dir / f"{config.name}.curves"
        self._settings: tuple[Http | None, SecretStr | None] = None, None
        self._server: WebServer | None = None
        self._archive: Archive | None = None
        self._buttons: Buttons | None = None

    def serve(self, http: Http | None, password: SecretStr | None) -> None:
        """Listen as configured. If that raises an InputError, the old listener stays."""
        before = self._settings
        if (http, password) == before:
            return
        self._close()  # the new one may want the same port
        try:
            self._open(http, password)
        except ValueError:
            self._open(*before)
            raise

    @property
    def http(self) -> Http | None:
        """As configured, but with the port that it has got."""
        http, port = self._settings[0], self._server and urlsplit(self._server.url).port
        return http and http.model_copy(update={"port": port})

    def refresh(self) -> None:
        if self._server and self._archive:
            self._server.show(self._status(self._archive))

    def attend(self) -> None:
        """Obey the page's buttons."""
        for monitor, payload, reply in self._buttons.take() if self._buttons else ():
            answer = partial(self._answer, reply)
            if monitor in self._monitors.running:
                answer(self._monitors.command(monitor, payload, time.time()))
            elif self.hub:
                self.hub.command(monitor, payload, answer)
            else:
                answer({"ok": False, "text": "There is no such monitor any more."})

    def _answer(self, reply: Future[Payload], said: Payload) -> None:
        self.refresh()  # first, as the page looks again once it has the reply
        reply.set_result(said)

    def _status(self, archive: "Archive") -> "Status":
        from edged.service.web.past import Past
        from edged.service.web.status import Status

        journal, wall = self._journal, time.time()
        frames = archive.follow(one.watch for one in self._monitors)
        archive.keep(journal.records.values(), frames, time.monotonic())
        views = tuple(
            replace(
                one.watch.view(),
                incidents=tuple(journal.latest_in(one.watch.name)[::-1]),
                learning=one.progress(),
            )
            for one in self._monitors
        )
        return Status(
            name=self._name,
            problems=self._survey.problems,
            received=self._tally.received,
            dropped=dict(self._tally.dropped),
            monitors=views,
            frames=frames,
            past=Past(dict(journal.records), journal.path, archive),
            downtime=self._downtime.spans(wall),
            watched_s=self._downtime.watched_s,
            wall=wall,
            fleet=self.hub.rows if self.hub else None,
        )

    def _open(self, http: Http | None, password: SecretStr | None) -> None:
        if http is None:
            for one in self._monitors:
                one.watch.trace(None)
            if self._archive:
                self._archive.close()
            self._archive = None
            return
        from edged.service.web.archive import Archive
        from edged.service.web.buttons import Buttons
        from edged.service.web.server import WebServer

        records = self._journal.records.values()
        self._archive = self._archive or Archive(self._folder, records, time.monotonic())
        self._buttons = Buttons(password, http.url, self.wake) if password else None
        status = self._status(self._archive)
        self._server = WebServer(http.host, http.port, status, http.url, self._buttons)
        self._settings = http, password
        log.info("serving the page", url=self._server.url)

    def _close(self) -> None:
        if self._server:
            self._server.close()
        self._server, self._buttons, self._settings = None, None, (None, None)
