import pytest

from calib.history import HistoryOptions
from calib.history.events import read_events
from edged.errors import InputError
from tests.support.histories import at

START, END = at("2026-03-19T14:00"), at("2026-03-19T15:30")


@pytest.mark.parametrize(
    "content",
    [
        "start,end\n2026-03-19T14:00:00Z,2026-03-19T15:30:00Z\n",
        "2026-03-19 14:00,2026-03-19 15:30",
        "1773928800,1773934200\n",
        "No;What;Ende;Beginn\n1;Leck;19.03.2026 15:30;19.03.2026 14:00\n",
        "Faults\n\nfrom,to,cost\n3/19/2026 2:00 PM,3/19/2026 3:30 PM,1200\nTotal,,1200\n",
        "start date,start time,end date,end time\n2026-03-19,14:00,2026-03-19,15:30\n",
        "date,start,end\n2026-03-19,14:00,15:30\n",
        "start,end,what\n2026-03-19 14:00,2026-03-19 15:30,Утечка\n".encode("cp1251"),
        "start\tend\n2026-03-19 14:00\t2026-03-19 15:30\n".encode("utf-16"),
    ],
)
def test_spellings(save, content):
    assert read_events(save(content), HistoryOptions()) == [(START, END)]


def test_events_are_in_the_sites_zone_and_sorted(save):
    path = save("start,end\n2026-03-20 15:00,\n2026-03-19 15:00,2026-03-19 16:30\n")
    events = read_events(path, HistoryOptions(timezone="Europe/Berlin"))
    assert events == [(START, END), (START + 86400, START + 86400)]


def test_a_date_alone_covers_its_day(save):
    [(start, end)] = read_events(save("start,end\n2026-03-19,2026-03-19\n"), HistoryOptions())
    assert (start, end) == (at("2026-03-19"), pytest.approx(at("2026-03-20"), abs=0.01))


def test_whole_days_can_be_mixed_with_times(save):
    path = save(
        "start,end\n2026-03-19 14:00,2026-03-19 15:30\n2026-03-28,2026-03-29\n2026-04-02,\n"
    )
    timed, short_day, one_day = read_events(path, HistoryOptions(timezone="Europe/London"))
    assert timed == (START, END)
    assert short_day == (at("2026-03-28"), pytest.approx(at("2026-03-29T23:00"), abs=0.01))
    assert one_day[1] - one_day[0] == pytest.approx(86400, abs=0.01)


def test_seconds_for_data_without_times(save):
    assert read_events(save("start,end\n160,200\n"), HistoryOptions()) == [(160, 200)]


def test_a_header_alone_is_no_events(save):
    assert read_events(save("start,end\n"), HistoryOptions()) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("start,duration\n2026-03-19 15:00,2h\n", "durations but no ends"),
        ("what\nleak\n", "start,end"),
        ("start,end\nyesterday,today\n", "line 2: 'yesterday' is not a time"),
        ("start,end\n2026-03-19 15:00,2026-03-19 14:00\n", "line 2: the event ends before"),
        ("start,end\n2026-03-19 15:00,soon\n", "line 2: 'soon' is not a time"),
        ("start,end\n2026-03-19,2026-03-20\n2026-02-30,2026-03-01\n", "line 3: '2026-02-30'"),
        ("start,end\n2026-02-30,2026-02-31\n2026-03-19,2026-03-20\n", "line 2: '2026-02-30'"),
        ("start,end\n01/02/2026 10:00,02/02/2026 11:00\n", "--dates"),
    ],
)
def test_no_event_is_lost_silently(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_events(save(content), HistoryOptions())
