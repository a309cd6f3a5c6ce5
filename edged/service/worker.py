"""Refits in a process of their own, which takes its memory with it and delays no step."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from edged.kernels.jit import compiled
from edged.model.parameters import Parameters
from edged.refit.job import Job, RefitFailed
from edged.service.background import in_background
from edged.service.log import log

Idle = Callable[[float], bool]
"""Keeps the daemon alive for up to so many seconds. False if it cannot afford to wait longer."""

_LONGEST_WAIT_S, _LOOK_EVERY_S = 20.0, 0.01
_GIVE_UP_AFTER_S = 3600.0


class Worker:
    """The refitter of one monitor."""

    def __init__(self, monitor: str, idle: Idle | None) -> None:
        """With `idle`, steps that come faster than real time wait for a model that is due."""
        self._monitor, self._idle = monitor, idle
        self._attempt: _Attempt | None = None
        self._may_wait = False

    def start(self, job: Job) -> None:
        self.stop()
        self._attempt, self._may_wait = _Attempt(job), True
        log.info("refitting", monitor=self._monitor, step=job.store["steps"])

    def finish(self, job: Job) -> Parameters | None:
        attempt = self._attempt
        assert attempt is not None
        if self._may_wait and self._idle and attempt.age_s < job.lag_s / 2:
            until = time.monotonic() + _LONGEST_WAIT_S
            while not attempt.outcome.done() and time.monotonic() < until:
                if not self._idle(_LOOK_EVERY_S):
                    break
        self._may_wait = False
        if not attempt.outcome.done() and attempt.age_s < _GIVE_UP_AFTER_S:
            return None
        self.stop()
        if not attempt.outcome.done():
            raise RefitFailed("it took over an hour")
        if error := attempt.outcome.exception():
            raise RefitFailed(str(error))
        parameters, lost = attempt.outcome.result()
        if lost:
            log.warning("files of the store are lost or damaged", monitor=self._monitor, count=lost)
        return parameters

    def stop(self) -> None:
        if self._attempt:
            self._attempt.cancel()
        self._attempt = None


class _Attempt:
    def __init__(self, job: Job) -> None:
        self._began = time.monotonic()
        self._lock, self._cancelled = threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None
        self.outcome: Future[tuple[Parameters, int]] = in_background(
            lambda: self._run(job), lambda: None
        )

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._began

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
            if self._process and not self.outcome.done():
                self._process.kill()

    def _run(self, job: Job) -> tuple[Parameters, int]:
        with self._lock:
            if self._cancelled:
                raise RefitFailed("it was cancelled")
            process = self._process = _spawn()
        assert process.stdin and process.stdout
        answer = b""
        with suppress(BrokenPipeError), process:
            pickle.dump(job, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()  # and it stays open: its end tells the process that we have died
            answer = process.stdout.read()
            process.wait()
        if (status := process.returncode) < 0:
            raise RefitFailed(f"its process was ended by signal {-status}; is memory short?")
        if status:
            raise RefitFailed(answer.decode(errors="replace") or f"its exit status was {status}")
        written, lost = pickle.loads(answer)
        return Parameters.read(written), lost


def _spawn() -> "subprocess.Popen[bytes]":
    ours = {"PYTHONPATH": os.pathsep.join(sys.path), **({} if compiled() else {"EDGED_JIT": "0"})}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "edged.service.worker_process"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ours,
        process_group=0,  # or Ctrl-C would pass for a failed refit
    )
