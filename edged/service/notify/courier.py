"""Sending, in a process that lives only as long as that takes.

So Apprise's memory and its log are never the daemon's, and a service that hangs can be cut off.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from pydantic import SecretStr

from edged.service.background import in_background
from edged.service.notify.notice import Notice, Outcome

Errand = tuple[SecretStr, Notice | None]
"""With no notice, the address is only checked."""

_GIVE_UP_AFTER_S = 60.0


class Courier:
    def __init__(self, errands: Sequence[Errand], wake: Callable[[], None] = lambda: None) -> None:
        """All are run at once, and `wake` is called as each ends."""
        self.outcomes: list[Outcome | None] = [None] * len(errands)
        self._errands, self._wake = errands, wake
        self._lock, self._cancelled = threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None
        self._running = in_background(self._run, wake)

    def wait(self, timeout_s: float | None = None) -> list[Outcome]:
        """Give up on what has not ended by then."""
        with suppress(TimeoutError):
            self._running.exception(timeout_s)
        self._cancel()
        return [one or Outcome(failure="it was cut off") for one in self.outcomes]

    def _cancel(self) -> None:
        with self._lock:
            self._cancelled = True
            if self._process:
                self._process.kill()

    def _run(self) -> None:
        timer = threading.Timer(_GIVE_UP_AFTER_S, self._cancel)
        timer.daemon = True
        failure = "the process that sends it has died; is memory short, or Apprise too old?"
        try:
            timer.start()
            self._talk()
            if self._cancelled:
                failure = "the service did not answer in time"
        except OSError as error:
            failure = f"cannot run the process that sends it: {error.strerror}"
        finally:
            timer.cancel()
            self.outcomes = [one or Outcome(failure=failure) for one in self.outcomes]

    def _talk(self) -> None:
        with self._lock:
            if self._cancelled:
                return
            process = self._process = _spawn()
        assert process.stdin and process.stdout
        errands = [(address.get_secret_value(), notice) for address, notice in self._errands]
        with suppress(BrokenPipeError), process:
            process.stdin.write(json.dumps(errands).encode() + b"\n")
            process.stdin.flush()  # and it stays open: its end tells the process that we have died
            for line in process.stdout:
                place, *outcome = json.loads(line)
                self.outcomes[place] = Outcome(*outcome)
                self._wake()


def _spawn() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "edged.service.notify.courier_process"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # a warning or a traceback may quote the address
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        process_group=0,  # or Ctrl-C would pass for a failure
    )
