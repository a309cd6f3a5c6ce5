import re
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from calib.history import History, Series
from calib.lines import Line
from calib.replay import match, replay
from calib.report import Account, write_report
from calib.report.axis import Axis
from calib.report.charts import HEIGHT, value_chart
from calib.report.heat_map import heat_map
from calib.score import score
from calib.tally import rank_streams
from calib.verdict import Finding, Trust, Verdict
from edged.errors import InputError
from tests.support.browser import chromium, needs_chromium, visit
from tests.support.bundles import quick_bundle
from tests.support.histories import at

START = at("2026-03-09T00:00")
HOSTILE = "</script><img src=x onerror=\"alert('$x$')\">&amp;"
NAMES = ["boiler/flow", HOSTILE, "温度\x1b\u202e", "steady", "dies", "absent"]


def make_trace(table, names=None, times=None, h=None):
    names = names or [f"s{n}" for n in range(len(table))]
    times = START + 60.0 * np.arange(table.shape[1]) if times is None else times
    streams = {name: Series(times, column) for name, column in zip(names, table, strict=True)}
    bundle = quick_bundle(names, period_s=60.0, h=h)
    return replay(match(History(streams, {}, [], 60.0, table.size), bundle), bundle, draws=True)


def write(path, trace, title="t", notes=(), zone="UTC", **more):
    verdict = Verdict([Finding(Trust.PARTLY, Line("Look.", [title]), title, f"{title}\nx = 1")])
    streams = rank_streams(trace, quick_bundle(trace.matched.names))
    write_report(
        path, title, Account(verdict, notes, trace, streams, ZoneInfo(zone), **more), "ALL"
    )


class Page(HTMLParser):
    """The text of each section, and the kinds of element that the page has."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self._section = {"": ""}, set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._section = dict(attributes).get("id", self._section)

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data + "|"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    table = np.random.default_rng(0).normal(size=(6, 3000))
    table[0, 600:800] += 4
    table[1, 2000:2100] -= 5
    table[3], table[4, 1440:], table[5] = 0.0, np.nan, np.nan
    trace = make_trace(table, NAMES, h=400.0)
    events = [(START + 60 * 600, START + 60 * 800), (START + 60 * 2700, START + 60 * 2750), (0, 1)]
    path = tmp_path_factory.mktemp("report") / "report.html"
    notes = [Line("Read it all.", items=[Line(HOSTILE, [f"n{n}" for n in range(30)])])]
    about = {"boiler/flow": "follows the day", "steady": HOSTILE}
    write(
        path, trace, HOSTILE, notes, "Europe/Berlin", score=score(trace, events), stream_notes=about
    )
    return path


def deepest_colour(trace):
    axis = Axis(trace.times, trace.period_s, ZoneInfo("UTC"), slice(None))
    drawn = heat_map(trace, axis, np.arange(trace.w.shape[1]))
    shapes = re.findall(r'<path[^>]* d="M[^>]*>', str(drawn))
    return max(map(int, re.findall(r"level(\d)", "".join(shapes))))


def test_the_heat_map_keeps_its_deepest_colour_for_a_fault():
    table = np.random.default_rng(0).normal(size=(10, 200))
    table[1:] *= 0.3  # so calm that an ordinary stream stands far out
    assert deepest_colour(make_trace(table)) < 5
    table[0, 150:] += 4
    assert deepest_colour(make_trace(table)) == 5


def test_it_tells_what_happened_in_the_sites_time(report):
    text = Page(report).text
    assert "2026-03-09 01:00 to 2026-03-11 02:59 (Europe/Berlin)" in text[""]
    assert list(text)[1:4] == ["verdict", "health", "alarms"]
    assert text["verdict"].startswith("Can this be trusted?| Only in part.")
    assert "Events caught|1 of 2|" in text["verdict"]
    assert re.search(
        r"2026-03-09 11:0\d\|[^|]+\|boiler/flow\| \|is .*expected about 0", text["alarms"]
    )
    assert re.search(re.escape(HOSTILE) + r"\| \|is -[^|]+\|no known event", text["alarms"])
    assert re.search(r"caught after \d minutes?\|.*missed", text["events"])
    assert "boiler/flow|follows the day|1|0|100%" in text["health"]
    assert "dies|silent since 2026-03-10 00:59|0|0|48.0%" in text["health"]
    assert "absent|no readings|" in text["health"]
    assert "Read it all." in text["summary"]
    assert "n29" in text["summary"]


def test_names_stay_text(report):
    page = Page(report)
    assert "img" not in page.tags
    for section in ("", "verdict", "map", "alarms", "worst", "summary", "health"):
        assert HOSTILE in page.text[section]
    assert "温度\ufffd\ufffd" in page.text["map"]
    assert not re.search("[\x1b\u202e]", report.read_text(encoding="utf-8"))


@needs_chromium
def test_in_a_browser_at_desk_and_phone_width(report):
    with chromium() as browser:
        for width in (1280, 360):
            with visit(browser, report.as_uri(), viewport={"width": width, "height": 900}) as page:
                assert page.locator("#verdict h2").bounding_box()["y"] < 300
                band, value = (
                    page.locator(f".alarm-line {part}").first.bounding_box()
                    for part in ("path.band", "path.value")
                )
                assert value["y"] < band["y"] - band["height"] / 2, "4 spreads up is far outside"
                folded = page.get_by_text("n29")
                assert not folded.is_visible()
                page.evaluate("dispatchEvent(new Event('beforeprint'))")
                assert folded.is_visible()
                assert page.evaluate("document.documentElement.scrollWidth") == width

                plot = page.locator("#overview .plot")
                plot.hover()
                assert re.fullmatch(r"2026-03-10 0[12]:\d\d", plot.locator(".cursor").inner_text())
                box, g, limit = (
                    page.locator(f"#overview {part}").evaluate("e => e.getBoundingClientRect()")
                    for part in (".plot", "path.line", "path.limit")
                )
                assert box["top"] <= g["top"] < limit["top"] < g["bottom"] <= box["bottom"] + 1


def test_thinning_keeps_a_single_peak_and_a_single_dip():
    column = np.zeros(100_000)
    column[[25_013, 75_077]] = 9, -9
    axis = Axis(START + np.arange(100_000.0), 1.0, ZoneInfo("UTC"), slice(None))
    path = re.search(r'<path d="M([^"]*)z" class="line"', value_chart(axis, "a", column, []))[1]
    x, y = np.array(path.split(), float).reshape(-1, 2).T
    assert len(x) == 2000
    assert (x[y.argmin()], x[y.argmax()]) == (250.5, 750.5)
    assert y.min() < 0.1 * HEIGHT < 0.9 * HEIGHT < y.max()


@pytest.mark.parametrize(
    ("period", "steps", "labels"),
    [
        (0.1, 50, ["00:00:01<br>9 Mar", "00:00:02", "00:00:03", "00:00:04"]),
        (3600, 40, ["06:00<br>9 Mar", "12:00", "18:00", "00:00<br>10 Mar", "06:00", "12:00"]),
        (3600, 1000, ["16 Mar", "23 Mar", "30 Mar", "6 Apr", "13 Apr"]),
        (86400, 150, ["Apr 2026", "May 2026", "Jun 2026", "Jul 2026", "Aug 2026"]),
    ],
)
def test_times_are_labelled_in_round_figures(period, steps, labels):
    axis = Axis(START + period * np.arange(steps), period, ZoneInfo("Europe/London"), slice(None))
    assert [label for _, label in axis.ticks()] == labels


@pytest.mark.parametrize(
    "table",
    [
        [[1.0]],
        [[0.0] * 5],
        [[1e19, -1e19, np.nan, 1e-300]],
        [[1e9, 1e9 + 1e-6, 1e9], [np.nan, 2, np.nan]],
    ],
)
def test_odd_data_still_draws(tmp_path, table):
    times = np.array([0, 60, START, START + 60, START + 120])[: len(table[0])]
    trace = make_trace(np.array(table), times=times, h=1e-3)
    write(tmp_path / "r.html", trace, score=score(trace, []))
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert 'class="line"' in text
    assert not re.search(r"\b(nan|inf)\b", text.partition("<body>")[2])


def test_many_streams_and_alarms_give_a_small_file(tmp_path):
    table = np.random.default_rng(0).normal(size=(300, 1500))
    for alarm in range(24):
        table[alarm, 60 * alarm + 30 : 60 * alarm + 36] += 8
    trace = make_trace(table, h=400.0)
    write(tmp_path / "r.html", trace)
    text = Page(tmp_path / "r.html").text
    assert len(trace.incidents) > 12
    assert f"Show the other {len(trace.incidents) - 10}" in text["alarms"]
    assert "all the others" in text["map"]
    assert all(f"|s{n}|" in text["health"] for n in range(300))
    assert (tmp_path / "r.html").stat().st_size < 1_000_000


def test_streams_are_ranked_by_the_incidents_that_they_cause_and_not_by_their_size(tmp_path):
    table = np.random.default_rng(0).normal(size=(3, 1500))
    table[0, 100:200] += 40
    for start in (400, 700, 1000):
        table[2, start : start + 30] += 5
    write(tmp_path / "r.html", make_trace(table, h=400.0))
    rows = re.findall(r"\|(s\d)\|(\d)\|", Page(tmp_path / "r.html").text["health"])
    assert rows == [("s2", "3"), ("s0", "1"), ("s1", "0")]


def test_a_long_incidents_curve_runs_from_before_its_change_to_after_its_end():
    table = np.random.default_rng(0).normal(size=(2, 6000))
    table[1, 1000:4000] += 5
    trace = make_trace(table, h=400.0)
    curve = trace.incidents[0].close_up.curves()["s1"]
    rows = np.searchsorted(trace.times, curve.times)
    assert rows[0] < 970 < 4030 < rows[-1]
    assert set(range(990, 1010)) < set(rows), "the change itself is not thinned"
    assert len(rows) < 1500
    assert curve.value == pytest.approx(table[1, rows], rel=1e-6)
    assert (curve.expected == 0).all()


def test_with_too_many_incidents_every_cause_has_a_curve_and_the_rest_can_be_found(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("calib.close_ups.MOST_INCIDENTS", 3)
    monkeypatch.setattr("calib.report.incidents._MOST_LISTED", 5)
    table = np.random.default_rng(0).normal(size=(2, 1000))
    for start in range(50, 1000, 100):
        table[int(start > 900), start : start + 6] += 9
    trace = make_trace(table, h=400.0)
    assert [one.cause for one in trace.incidents if one.close_up] == ["s0", "s0", "s1"]
    write(tmp_path / "r.html", trace)
    assert (
        "room for 5 of 10. To list them all, run |ALL" in Page(tmp_path / "r.html").text["alarms"]
    )
    assert (tmp_path / "r.html").read_text().count('class="band"') == 3 + 1  # and the legend's


def test_a_path_that_cannot_be_written_is_a_users_mistake(tmp_path):
    trace = make_trace(np.zeros((1, 3)))
    with pytest.raises(InputError, match="--report"):
        write(tmp_path / "no/r.html", trace)


def test_a_stream_that_alarmed_and_then_died_shows_both(tmp_path):
    table = np.random.default_rng(0).normal(size=(2, 600))
    table[0, 100:150] += 5
    table[0, 300:] = np.nan
    write(tmp_path / "r.html", make_trace(table, h=400.0))
    assert "s0|silent since 2026-03-09 04:59|1|" in Page(tmp_path / "r.html").text["health"]


@needs_chromium
def test_a_phone_shows_the_heat_maps_names_whole(tmp_path):
    names = [f"{room}_ThermostatTemperature" for room in ("Kitchen", "Bathroom")]
    trace = make_trace(np.zeros((2, 50)), names)
    write(tmp_path / "r.html", trace)
    phone = {"width": 375, "height": 700}
    with (
        chromium() as browser,
        visit(browser, (tmp_path / "r.html").as_uri(), viewport=phone) as page,
    ):
        for row in page.locator(".names li").all():
            room, name = row.bounding_box(), row.locator("bdi").bounding_box()
            assert name["width"] <= room["width"]
            assert name["height"] <= room["height"]
