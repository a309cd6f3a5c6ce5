"""The bounded parts of the daemon, without a socket."""

from edged.messages import Message
from edged.service import inbox, outbox
from edged.service.inbox import Inbox
from edged.service.log import Throttle
from edged.service.outbox import Letter, Outbox
from edged.service.unheard import Unheard


def letter(identity, state, monitor="plant", **more):
    return Letter.of(Message(f"{monitor}/alarm", {"id": identity, "state": state, **more}, 1, True))


def contents(box):
    return [(one.alarm_id, one.state) for one in box]


def test_a_full_outbox_sheds_updates_and_then_whole_alarms(monkeypatch):
    monkeypatch.setattr(outbox, "MOST_MESSAGES", 5)
    box = Outbox()
    box.add(letter("half delivered", "cleared"))
    for identity in "abc":
        for state in ("raised", "updated", "updated", "cleared"):
            box.add(letter(identity, state))
    box.add(letter("open", "raised"))
    assert contents(box) == [
        ("half delivered", "cleared"),
        ("c", "raised"),
        ("c", "cleared"),
        ("open", "raised"),
    ]
    assert box.shed == 10


def test_the_outbox_is_bounded_in_bytes_too():
    box = Outbox()
    box.add(letter("a", "raised"))
    for _ in range(100):
        box.add(letter("a", "updated", text="x" * 100_000))
    assert sum(len(one.payload) for one in box) <= outbox.MOST_BYTES
    assert contents(box)[0] == ("a", "raised")


def test_a_retained_message_proves_the_delivery_of_those_before_it_on_its_topic():
    box = Outbox()
    letters = [letter("a", "raised"), letter("p", "raised", "pump"), letter("a", "cleared")]
    for one in (*letters, letter("b", "raised")):
        box.add(one)
    box.forget_delivered({"plant/alarm": letters[2].payload, "pump/alarm": b"something else"})
    assert contents(box) == [("p", "raised"), ("b", "raised")]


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
