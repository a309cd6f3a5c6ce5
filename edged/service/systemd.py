"""Telling systemd how we are, as sd_notify(3) describes. Without systemd it does nothing."""

import math
import os
import socket
import time

from edged.service.log import warn


class Systemd:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""
        period, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        watched = period.isdecimal() and int(period) > 0 and pid in (None, str(os.getpid()))
        # A little more often than the half period that is asked for, as the loop may be busy.
        self._feed_every_s = int(period) / 3e6 if watched else math.inf
        self.due = 0.0 if watched else math.inf
        """When the watchdog should next be fed, by the monotonic clock."""

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._send(f"STATUS={' '.join(text.split())}")

    def feed(self, now: float) -> None:
        if now >= self.due:
            self.due = now + self._feed_every_s
            self._send("WATCHDOG=1")

    def _send(self, text: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(0 if text == "WATCHDOG=1" else 0.5)
                sender.sendto(text.encode(), self._address)
        except OSError as error:
            warn("cannot notify systemd", cause=error.strerror or str(error))
