"""How far a target reads the journal."""

from edged.messages import Message
from edged.service.journal.journal import Journal
from edged.service.notify.dispatcher import Dispatcher
from edged.service.notify.matters import Conditions
from edged.service.notify.settings import Notify
from edged.service.notify.targets import Target


def test_a_target_reads_only_what_no_longer_waits_for_the_disk():
    journal = Journal(None, "gw", lambda: None)
    notices, settings = Dispatcher("gw", journal, lambda: None), Notify(url="json://127.0.0.1/")
    notices.configure([Target(settings, settings.url, "notify[1]", "phone")], lambda _: "")
    for _ in range(5):  # the disk is always one entry behind
        journal.add(Message.on("plant/reply", {"ok": True, "incidents": []}))
        notices.turn(Conditions({}, lambda _: None), journal.last - 1)
        assert journal.cursors["phone"].number == journal.last - 1
