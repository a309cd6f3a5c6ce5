"""The daemon's side of the HTTP listener, whose code is loaded only if it is configured."""

from dataclasses import replace
from typing import TYPE_CHECKING

from edged.service.health.survey import Survey
from edged.service.journal.journal import Journal
from edged.service.log import log
from edged.service.monitors import Monitors
from edged.service.tally import Tally
from edged.service.web.settings import Http

if TYPE_CHECKING:
    from edged.service.web.server import WebServer
    from edged.service.web.status import Status


class Listener:
    def __init__(
        self, name: str, survey: Survey, monitors: Monitors, journal: Journal, tally: Tally
    ) -> None:
        self._name, self._survey, self._journal = name, survey, journal
        self._monitors, self._tally = monitors, tally
        self._http: Http | None = None
        self._server: WebServer | None = None

    def serve(self, http: Http | None) -> None:
        """Listen as configured. If that raises an InputError, the old listener stays."""
        before = self._http
        if http == before:
            return
        self._open(None)  # the new one may want the same port
        try:
            self._open(http)
        except ValueError:
            self._open(before)
            raise

    def refresh(self) -> None:
        if self._server:
            self._server.show(self._status())

    def _status(self) -> "Status":
        from edged.service.web.status import Status

        tally, views = (
            self._tally,
            tuple(
                replace(
                    one.watch.view(),
                    incidents=tuple(self._journal.latest_in(one.watch.name)[::-1]),
                    learning=one.progress(),
                )
                for one in self._monitors
            ),
        )
        return Status(self._name, self._survey.problems, tally.received, dict(tally.dropped), views)

    def _open(self, http: Http | None) -> None:
        if self._server:
            self._server.close()
        self._server = self._http = None
        if http:
            from edged.service.web.server import WebServer

            self._server, self._http = WebServer(http.host, http.port, self._status()), http
            log.info("serving the page", url=self._server.url)
