"""Writing several of paho's packets to its socket at once.

It relies on the private `_out_packet`. Failing that, the packets are written one by one.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import PINGREQ, Client
from paho.mqtt.enums import MQTTErrorCode

_PING = bytes([PINGREQ, 0])


class GatheringClient(Client):
    _gathering = False

    @contextmanager
    def together(self) -> Iterator[None]:
        """Hold back what is published meanwhile, and then send it in one piece, behind a ping.

        The kernel's own way, TCP_CORK, can let a part go while a killed process is torn down.
        Mosquitto, if told to stop while idle, still serves one packet, which is then the ping.
        """
        queue: deque[Any] = getattr(self, "_out_packet", deque())
        earlier, self._gathering = len(queue), True
        try:
            yield
        finally:
            self._gathering = False
            if packets := [queue.pop() for _ in range(len(queue) - earlier)][::-1]:
                data = b"".join([_PING, *(one["packet"] for one in packets)])
                joined = {"command": PINGREQ, "packet": data, "to_process": len(data)}
                queue.append(packets[0] | joined)
            self.loop_write()

    def loop_write(self) -> MQTTErrorCode:
        return MQTTErrorCode.MQTT_ERR_SUCCESS if self._gathering else super().loop_write()
