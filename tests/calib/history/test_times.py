from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from calib.history import HistoryOptions, Series
from calib.history.period import infer_period
from calib.history.times import parse_moment
from edged.errors import InputError
from tests.support.histories import at, noted, readings, times, values

SPRING, AUTUMN = "2026-03-29T01:00", "2026-10-25T01:00"


def table(*moments, header="time,a"):
    return header + "\n" + "".join(f'"{moment}",{row}.5\n' for row, moment in enumerate(moments))


def around(change, minutes=10, zone="Europe/Berlin", hours=5):
    """Return the true times about a change of the clocks, and what a wall clock showed."""
    start = datetime.fromisoformat(change).replace(tzinfo=UTC) - timedelta(hours=hours)
    moments = [start + timedelta(minutes=minutes * n) for n in range(120 * hours // minutes)]
    walls = [f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for moment in moments]
    return [moment.timestamp() for moment in moments], walls


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-19T14:20:05Z",
        "2026-03-19t14:20:05.000000000z",
        "2026-03-19 15:20:05+01",
        "2026-03-19 19:50:05 +0530",
        "2026-03-19T09:20:05-05:00",
        "2026-03-19T15:20:05+01:00[Europe/Berlin]",
        "2026-03-19 14:20:05 +0000 UTC",
        "2026-03-19 15:20:05 CET",
        "2026-03-19 14:20:05,000",
        "2026-03-19_14-20-05",
        "2026.03.19 14:20:05",
        "19.3.2026 14.20.05",
        "19.03.26, 14:20:05",
        "14:20:05 19/03/2026",
        "3/19/2026 2:20:05 PM",
        "3/19/2026, 2:20:05\u202fp.m.",
        "19 März 2026 14:20:05",
        "19-MAR-26 02.20.05 PM",
        "March 19th, 2026 at 2:20:05 pm",
        "Mar 19, 2026 @ 14:20:05.000",
        "Thu, 19 Mar 2026 14:20:05 GMT",
        "Thu Mar 19 14:20:05 UTC 2026",
        "Thu Mar 19 2026 15:20:05 GMT+0100 (Central European Standard Time)",
        "19/Mar/2026:15:20:05 +0100",
        "2026年3月19日 14:20:05",
        "20260319142005",
        "20260319 142005",
        "1773930005",
        "1773930005000",
        "1773930005000000",
        "1.773930005e18",
        "46100.597280",
    ],
)
def test_spellings_of_one_moment(read, text):
    assert times(read(table(text))) == [at("2026-03-19T14:20:05")]
    assert parse_moment(text, HistoryOptions()) == at("2026-03-19T14:20:05")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2026-03-19 12:05 AM", "2026-03-19T00:05"),
        ("2026-03-19 12:05 PM", "2026-03-19T12:05"),
        ("2026-03-19 24:00", "2026-03-20T00:00"),
        ("2026-03-19 07", "2026-03-19T07:00"),
        ("2026-03-19", "2026-03-19T00:00"),
        ("20260319", "2026-03-19T00:00"),
        ("202603191420", "2026-03-19T14:20"),
        ("2026-03-19 14:20:05.25", "2026-03-19T14:20:05.250"),
        ("1773930005.25", "2026-03-19T14:20:05.250"),
    ],
)
def test_edges_of_the_clock(read, text, meant):
    assert times(read(table(text))) == [at(meant)]


@pytest.mark.parametrize(
    "text",
    ["", "soon", "14:20", "2026-02-30", "2026-03-19 25:00", "2026-03-19 24:30", "01/02/2026"],
)
def test_a_typed_time_must_be_whole_and_clear(text):
    with pytest.raises(InputError):
        parse_moment(text, HistoryOptions())


def test_a_typed_time_is_in_the_sites_zone():
    berlin = HistoryOptions(timezone="Europe/Berlin")
    assert parse_moment("2026-07-01 12:00", berlin) == at("2026-07-01T10:00")
    with pytest.raises(InputError, match="add its offset"):
        parse_moment("2026-10-25 02:30", berlin)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,a\n19/03/2026,14:00:00,1.5\n19/03/2026,15:00:00,2.5\n",
        "a;Uhrzeit;Datum\n1,5;14:00;19.03.2026\n2,5;15:00;19.03.2026\n",
        "date,hour,a\n2026-03-19,14,1.5\n2026-03-19,15,2.5\n",
        "year,month,day,hour,a\n2026,3,19,14,1.5\n2026,3,19,15,2.5\n",
        "time a\n2026-03-19 14:00 1.5\n2026-03-19 15:00 2.5\n",
        "# time a\n1773928800   1.5\n1773932400\t2.5\n",
        "Time (UTC+01:00),a\n2026-03-19 15:00,1.5\n2026-03-19 16:00,2.5\n",
        "date,timestamp,a\n2026-03-19,1773928800,1.5\n2026-03-19,1773932400,2.5\n",
        "seconds,when,a\n0,2026-03-19 14:00,1.5\n3600,2026-03-19 15:00,2.5\n",
        "aika,a\n1773928800,1.5\n1773932400,2.5\n",
    ],
)
def test_the_time_is_found_in_one_column_or_several(read, text):
    assert readings(read(text)) == {"a": [(1773928800, 1.5), (1773932400, 2.5)]}


def test_the_time_column_can_be_named(read, refusal):
    text = "stored,taken,a\n2026-03-19 14:00,2026-03-19 13:00,1\n"
    assert times(read(text, time_column="Taken")) == [at("2026-03-19T13:00")]
    assert "stored, taken, a" in refusal(text, time_column="when")


def test_a_meter_is_not_taken_for_the_time(read):
    assert list(read("a,energy\n1.5,1773928800\n2.5,1773928900\n").streams) == ["a", "energy"]


def test_an_open_order_of_day_and_month_is_asked_for(read, refusal):
    text = table("01/02/2026 10:00", "01/02/2026 11:00")
    assert "--dates day-first or --dates month-first" in refusal(text)
    assert times(read(text, dates="day-first"))[0] == at("2026-02-01T10:00")
    assert times(read(text, dates="month-first"))[0] == at("2026-01-02T10:00")
    # Days in a row, or the first of each month?
    assert "--dates" in refusal(table("01/01/2026", "01/02/2026", "01/03/2026"))


def test_days_that_run_on_settle_the_order_and_say_so(read):
    history = read(table("04/07/16 22", "04/07/16 23", "05/07/16 00"))
    assert times(history)[0] == at("2016-07-04T22:00")
    assert noted(history, "read day-first")


def test_one_file_settles_the_order_for_the_others(read, save):
    first, second = (
        save(table("01/02/2026 10:00"), "a.csv"),
        save(table("01/13/2026 10:00"), "b.csv"),
    )
    assert times(read([first, second])) == [at("2026-01-02T10:00"), at("2026-01-13T10:00")]


def test_dates_against_the_order_are_refused(refusal):
    assert "mix" in refusal(table("13/02/2026 10:00", "02/14/2026 10:00"))
    assert "'13/02/2026' is no month-first date" in refusal(
        table("13/02/2026"), dates="month-first"
    )


@pytest.mark.parametrize("minutes", [1, 10, 60])
@pytest.mark.parametrize(
    ("change", "zone"),
    [
        (SPRING, "Europe/Berlin"),
        (AUTUMN, "Europe/Berlin"),
        (AUTUMN, "Europe/London"),
        ("2026-11-01T06:00", "America/New_York"),
        ("2026-04-04T16:00", "Australia/Sydney"),
    ],
)
def test_a_change_of_the_clocks_needs_the_zone(read, refusal, change, zone, minutes):
    true, walls = around(change, minutes, zone)
    assert f"--timezone {zone}" in refusal(table(*walls))
    history = read(table(*walls), timezone=zone)
    assert readings(history)["a"] == [(time, row + 0.5) for row, time in enumerate(true)]
    backwards = read(table(*walls[::-1]), timezone=zone)
    assert times(backwards) == true
    assert values(backwards)["a"] == values(history)["a"][::-1]


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_a_clock_that_never_changes_needs_no_zone(read, change):
    true, walls = around(change, zone="UTC")
    assert times(read(table(*walls))) == true


def test_each_stream_of_a_long_table_has_its_own_repeated_hour(read):
    true, walls = around(AUTUMN)
    text = "time,stream,value\n" + "".join(f"{wall},{name},1\n" for name in "ab" for wall in walls)
    history = read(text, timezone="Europe/Berlin")
    assert [series.times.tolist() for series in history.streams.values()] == [true, true]


def test_a_repeated_hour_that_was_sorted_is_left_out(read, refusal):
    true, walls = around(AUTUMN)
    assert "comes twice" in refusal(table(*sorted(walls)))
    history = read(table(*sorted(walls)), timezone="Europe/Berlin")
    assert times(history) == [time for time in true if not -3600 <= time - at(AUTUMN) < 3600]
    assert noted(history, "left out 12 rows")


def test_a_time_that_never_was_is_refused(refusal):
    assert "no 2026-03-29 02:30" in refusal(table("2026-03-29 02:30"), timezone="Europe/Berlin")


def test_unclear_zones_are_asked_for(read, refusal):
    assert "--timezone" in refusal(table("2026-01-05 10:00 CST"))
    assert "--timezone" in refusal(table("2026-01-05 10:00+01:00", "2026-01-05 11:00"))
    history = read(table("2026-01-05 10:00 CST"), timezone="America/Chicago")
    assert times(history) == [at("2026-01-05T16:00")]


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("America/Chicago", "2026-11-01T07:00"),
        ("America/Halifax", "2026-11-01T05:00"),
        ("Europe/London", AUTUMN),
        ("Europe/London", SPRING),
        ("Europe/Dublin", AUTUMN),
        ("Australia/Adelaide", "2026-04-04T16:30"),
        ("Asia/Manila", SPRING),  # its PST is not California's
    ],
)
def test_the_sites_zone_settles_its_own_abbreviations(read, zone, change):
    true, _ = around(change, zone=zone)
    written = [f"{datetime.fromtimestamp(t, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}" for t in true]
    history = read(table(*sorted(written)), timezone=zone)
    assert (times(history), history.notes) == (true, [])


@pytest.mark.parametrize(
    ("epoch", "year"), [("1900-01-01", 2096), ("1904-01-01", 2092), ("2000-01-01", 1996)]
)
@pytest.mark.parametrize("per_second", [1, 1000])
def test_seconds_counted_from_another_year_are_pointed_out(read, epoch, year, per_second):
    start = at("2026-03-19T14:00") - at(epoch)
    history = read(table(*(int(start + 60 * n) * per_second for n in range(4))))
    assert noted(history, f"Unix time, which puts them in {year}")


def test_unix_times_of_today_need_no_note(read):
    assert read(table(1773928800, 1773928860, 1773928920)).notes == []


def test_a_few_unreadable_times_are_counted_and_many_refused(read, refusal):
    good = [f"2026-03-19 14:{minute:02}Z" for minute in range(30)]
    history = read(table(*good[:3], "2026-13-45 10:00", *good[3:], "Total"))
    assert len(times(history)) == 30
    assert noted(history, "line 5: '2026-13-45 10:00' is not a time; left out 2 such rows")
    assert "line 2: 'week 7'" in refusal(table("week 7", "week 8", "week 9"))


def test_an_unset_clock_among_epochs_is_left_out(read):
    history = read(table(0, 1773928800, 1773928860, 1773928920))
    assert times(history) == [1773928800, 1773928860, 1773928920]
    assert noted(history, "'0' is not a time")


def test_times_without_a_date(read):
    assert times(read(table("23:59:58", "23:59:59", "00:00:00"))) == [86398, 86399, 86400]
    assert times(read(table(0, 500, 1000, header="Time [ms],a"))) == [0, 0.5, 1]


def test_rows_without_times_are_a_period_apart(read, save):
    text = "1.5 2.5\n\n3.5 4.5\n"
    assert noted(read(text), "--period")
    history = read([save(text, "a.dat"), save(text, "b.dat")], period_s=180)
    assert times(history) == [0, 180, 360, 540]
    assert list(history.streams) == ["column1", "column2"]
    assert history.period_s == 180


def test_a_row_of_gaps_without_a_time_still_takes_its_step(read):
    assert readings(read("a,b\n1,2\nnan,nan\n3,4\n"))["a"] == [(0, 1), (2, 3)]


def test_the_last_reading_of_a_repeated_time_is_kept(read):
    history = read("time,a,b\n1773928860,3,4\n1773928800,1,2\n1773928860,5,\n")
    assert values(history) == {"a": [1, 5], "b": [2, 4]}
    assert noted(history, "the last was kept")
    assert history.streams["a"].times is history.streams["b"].times


@pytest.mark.parametrize("period", [0.1, 1, 7, 60, 180, 3600, 86400])
def test_the_period_is_found_despite_jitter_and_outages(period):
    random = np.random.default_rng(0)
    moments = period * (np.arange(2000) + random.uniform(-0.05, 0.05, 2000))
    moments = np.delete(moments, np.r_[500:900, random.integers(0, 2000, 100)])
    assert infer_period([Series(moments, np.ones(len(moments)))]) == period


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time", "%Y-%m-%d,%H%M"),
        ("Date,Time", "%Y%m%d,%H%M%S"),
        ("Päivä,Aika", "%d.%m.%Y,%H.%M.%S"),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H.%M"),
        ("Date,Time,half", "%Y-%m-%d,%I:%M,%p"),
        ("Time,offset", "%Y-%m-%d %H:%M,+00:00"),
    ],
)
def test_times_spread_over_columns(read, header, form):
    moments = [at("2026-03-19") + 1800 * n for n in range(60)]
    spelled = (datetime.fromtimestamp(moment, UTC).strftime(form) for moment in moments)
    lines = "".join(f"{text.replace(',0', ',')},1.5\n" for text in spelled)
    history = read(f"{header},a\n{lines}")
    assert (list(history.streams), history.left_out, times(history)) == (["a"], {}, moments)


def test_unix_times_under_an_unusual_name_serve_if_there_are_no_others(read):
    assert times(read("a,start_ts\n1.5,1773928800\n2.5,1773928860\n")) == [1773928800, 1773928860]
    assert "uptime" in read("a,uptime\n1.5,1773928800\n2.5,1773928860\n").streams


def test_times_of_day_take_their_date_from_the_files_name(read, save):
    paths = [save("time,a\n23:00,1.5\n01:00,2.5\n", f"log_202603{day}.csv") for day in (19, 20)]
    expected = ["2026-03-19T22:00", "2026-03-20T00:00", "2026-03-20T22:00", "2026-03-21T00:00"]
    assert times(read(paths, timezone="Europe/Berlin")) == list(map(at, expected))
