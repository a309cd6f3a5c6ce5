"""What the daemon's short-lived processes have in common."""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path


def go_first_if_memory_runs_out() -> None:
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def end_with_the_daemon() -> None:
    """Call it once all input is read. The daemon keeps its end of the pipe open while it lives."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
