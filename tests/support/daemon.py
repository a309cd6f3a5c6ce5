"""A real `edged run` in a process of its own."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.broker import wait_until

# Compiling the sources again would be most of the cost of each start.
_KEEP_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}


class Daemon:
    """Entering starts it and waits until it is ready, which does not need a broker."""

    def __init__(
        self, config, env=None, command=(sys.executable, "-m", "edged"), until="ready", **popen
    ):
        self._until = until
        self._command = [*command, "run", "--config", str(config)]
        self._popen = {"env": os.environ | _KEEP_BYTECODE | (env or {}), **popen}
        self.process = None

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        print(self.log)  # pytest shows it when a test fails
        self._folder.cleanup()

    def start(self):
        """Start it, or start it again, with an empty log."""
        with self._log.open("w") as log:
            self.process = subprocess.Popen(self._command, stderr=log, **self._popen)
        self.wait_for_log(self._until, timeout=300)
        return self

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_log(self, text, times=1, timeout=60):
        def said():
            ended = self.process.poll() is not None
            found = self.log.count(text) >= times
            assert found or not ended, f"it ended without saying {text!r}:\n{self.log}"
            return found

        wait_until(said, timeout, lambda: f"{text!r} in the log:\n{self.log}")

    def reload(self):
        """Send SIGHUP, and say whether the new configuration was taken."""
        before = len(self.log)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: any(word in self.log[before:] for word in ("reloaded", "cannot reload")))
        return "cannot reload" not in self.log[before:]

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()


def after(preparation):
    """Return a command that runs some Python, and then edged in the same process."""
    return sys.executable, "-c", f"{preparation}\nfrom edged.cli import main\nexit(main())"
