"""A folder and child processes that do not outlive the demo, even if it is killed.

A killed process cannot tidy up. So a small process, the keeper, makes the folder, leads the
children's process group, and sweeps both away when the pipe from the demo closes.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from edged.errors import RunError

# Ends the children at once, as SIGKILL would, but the keeper can ignore it.
_SWEEP = signal.SIGUSR2
_GRACE_S = 5.0
# With these, a child would talk to the user's own broker or service manager.
_NOT_INHERITED = ("EDGED_", "NOTIFY_SOCKET", "WATCHDOG_", "CREDENTIALS_DIRECTORY")


class Keeper:
    def __enter__(self) -> Self:
        self._children: list[subprocess.Popen[bytes]] = []
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        assert self._process.stdout is not None
        folder = self._process.stdout.readline().removesuffix(b"\n")
        if not folder:
            self._process.communicate()
            raise RunError("cannot make a temporary folder; set TMPDIR to a writable one")
        self.folder = Path(os.fsdecode(folder))
        return self

    def start(self, command: str, output: IO[bytes] | None = None) -> subprocess.Popen[bytes]:
        """Run one of our commands in the folder."""
        environment = {
            name: value
            for name, value in os.environ.items()
            if name == "EDGED_JIT" or not name.upper().startswith(_NOT_INHERITED)
        }
        child = subprocess.Popen(
            [sys.executable, "-m", *command.split()],
            cwd=self.folder,
            env={**environment, "TMPDIR": str(self.folder)},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            process_group=self._process.pid,
        )
        self._children.append(child)
        return child

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.wait(_GRACE_S)
            child.kill()
            child.wait()
        self._process.communicate()


def _keep() -> None:
    for number in (_SWEEP, signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    with suppress(OSError):  # no folder could be made, or the demo has gone already
        folder = tempfile.mkdtemp(prefix="edged-demo-")
        try:
            os.write(sys.stdout.fileno(), os.fsencode(folder) + b"\n")
            sys.stdin.buffer.read()
        finally:
            os.killpg(os.getpid(), _SWEEP)
            time.sleep(0.1)  # a child may be in the middle of making a file
            shutil.rmtree(folder)


if __name__ == "__main__":
    _keep()
