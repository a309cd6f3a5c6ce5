"""SIGTERM and SIGINT ask for a stop, and SIGHUP for a reload."""

import signal
from collections.abc import Callable


class Signals:
    def __init__(self) -> None:
        self.stop = self.reload = False
        self.wake: Callable[[], None] | None = None
        """Set once the loop runs. Before that there is nothing to save, so a stop is at once."""
        signal.signal(signal.SIGTERM, self._on_stop)
        signal.signal(signal.SIGINT, self._on_stop)
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._on_reload)

    def _on_stop(self, *_: object) -> None:
        self.stop = True
        if self.wake is None:
            raise SystemExit(0)
        self.wake()

    def _on_reload(self, *_: object) -> None:
        self.reload = True
        if self.wake:
            self.wake()
