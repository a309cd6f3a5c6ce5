"""How long messages wait for the disk."""

import json
from types import SimpleNamespace

from edged.messages import Message
from edged.service.journal.journal import Journal
from edged.service.publisher import Publisher


def test_messages_wait_for_a_busy_disk_but_not_for_one_that_hangs():
    sent = []

    def publish(_topic, payload):
        sent.append(json.loads(payload)["step"])
        return True

    journal = Journal(None, "gw", lambda: None)
    publisher = Publisher("gw", SimpleNamespace(publish=publish), journal)
    for second in range(5):  # the disk is always one entry behind
        reply = Message.on("plant/reply", {"ok": True, "incidents": []})
        publisher.say([reply, Message.on("plant/stat", {"step": second})])
        publisher.deliver(journal.last - 1, second)
        assert sent == list(range(second))
    publisher.deliver(journal.last - 1, 6.0)
    assert sent == list(range(5))
