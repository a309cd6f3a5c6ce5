"""The bounded parts of the daemon, without a socket."""

from edged.service import inbox
from edged.service.inbox import Inbox
from edged.service.log import Throttle
from edged.service.unheard import Unheard


def test_the_inbox_sheds_the_oldest_by_count_and_by_bytes():
    box = Inbox(4)
    assert box.add([("a", b"1", False)] * 3, 1.0) == []
    assert box.add([("b", b"2", False)] * 2, 2.0) == [("a", b"1", False)] * 3
    assert box.add([("c", bytes(inbox.MOST_BYTES), False)], 3.0) == [("b", b"2", False)] * 2
    assert box.take().at == 3.0
    assert not box.batches


def test_a_day_of_one_warning_is_a_few_dozen_lines_that_add_up():
    throttle = Throttle()
    said = [times for second in range(86400) if (times := throttle.admit(("junk", ""), second))]
    assert len(said) < 40
    assert 86400 - 3600 <= sum(said) <= 86400
    assert throttle.admit(("another", ""), 86400) == 1


def test_only_live_messages_count_as_heard():
    unheard = Unheard(["plant/#", "plant/+/temp", "a.b/c", "tele/#", "old", "x/+"])
    topics = ("plant", "plantation", "a.b/c", "x/1/2", "plant/1/temp", "telemetry")
    unheard.hear([*((topic, b"", False) for topic in topics), ("old", b"", True)])
    assert unheard.filters == ["old", "tele/#", "x/+"]
