"""The courier's process: errands on standard input, and a line for each on standard output."""

import json
import logging
import os
import re
import sys
import threading
from contextlib import suppress
from typing import Any

from edged.service.child import end_with_the_daemon, go_first_if_memory_runs_out
from edged.service.notify import services
from edged.service.notify.notice import Line, Notice, Outcome

_UNUSABLE = "Apprise cannot use this address; compare it with its service's page at appriseit.com"
# Apprise's own words hold parts of the address, so they only choose among ours.
_CAUSES = {
    r"error=(\d{3})": "the service answered with HTTP status {}",
    r"CERTIFICATE_VERIFY_FAILED": "the service's certificate is not trusted",
    r"\bSSL|STARTTLS": "TLS failed; check the port, and whether the service uses TLS",
    r"Errno -[235]\b|Failed to resolve": "the service's host name cannot be looked up",
    r"Connection refused": "the connection was refused",
    r"unreachable|No route": "the network is out of reach",
    r"timed out": "the service did not answer in time",
    r"\(([45]\d\d), b['\"]": "the mail server answered with code {}",
}


class _Complaints(logging.Handler):
    """Keeps the cause of each thread's failure."""

    def __init__(self) -> None:
        super().__init__()
        self.causes: dict[str | None, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        said = record.getMessage()
        if record.levelno >= logging.WARNING or re.match(r"[\w/ ]+ Exception:", said):
            for pattern, cause in _CAUSES.items():
                if found := re.search(pattern, said):
                    self.causes.setdefault(record.threadName, cause.format(*found.groups()))


def main() -> None:
    go_first_if_memory_runs_out()
    answers = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # in case a plugin prints
    errands = json.loads(sys.stdin.buffer.readline())
    end_with_the_daemon()
    complaints, logger = _Complaints(), logging.getLogger("apprise")
    logger.addHandler(complaints)
    logger.setLevel(logging.DEBUG)

    def answer(place: int, outcome: Outcome) -> None:
        os.write(answers, json.dumps([place, *outcome]).encode() + b"\n")

    def deliver(place: int, service: Any, notice: Notice | None) -> None:
        sent = notice is None
        with suppress(Exception):
            sent = notice is None or services.send(service, notice)
        cause = complaints.causes.get(str(place), "the service did not take it")
        answer(place, Outcome(str(service.service_name), "" if sent else cause))

    threads = []
    for place, (address, fields) in enumerate(errands):
        notice = fields and Notice(*fields)._replace(lines=[Line(*one) for one in fields[1]])
        service = None
        with suppress(Exception):
            service = services.at(address, notice)
        if service is None:
            answer(place, Outcome(failure=_UNUSABLE))
        else:
            threads.append(threading.Thread(None, deliver, str(place), (place, service, notice)))
            threads[-1].start()
    for thread in threads:  # once this one ends, Python lets no plugin start another
        thread.join()


if __name__ == "__main__":
    main()
