"""The page in Chromium, on states that are scripted. test_flows.py has it on a real daemon."""

import re
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from edged.bundle import starting_bundle
from edged.incidents.settings import StreamRule
from edged.service.web.server import WebServer
from tests.support.browser import needs_chromium, visit
from tests.support.statuses import Scene, status_of

pytestmark = needs_chromium

MARKUP = [
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "<!--<script> {{data}} &amp; 温度 #?%",
]


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def screens(page):
    """Go through every screen, and stop on each."""
    for way, sign in (
        ("header a >> text=Now", ".monitor"),
        ("a.title", ".story"),
        ("header a >> text=Streams", ".stream-row"),
        (".stream-row", ".large"),
        ("header a >> text=History", ".offender"),
    ):
        page.locator(way).first.click()
        expect(page.locator(sign).first).to_be_visible()
        yield sign


def test_it_follows_a_fault_by_itself(browser, serve):
    other, scene = Scene("other").run(60), Scene().run(60)
    web = serve(status_of(other, scene))
    with visit(browser, web.url) as page:
        assert (texts(page, "h1"), page.title()) == (["Normal"], "edged gw1")

        web.show(status_of(other, scene.run(30, {"b": -4}, without=["c"])))
        expect(page.locator("h1")).to_have_text("1 open incident")
        assert page.title() == "ALARM · edged gw1"
        assert texts(page, ".monitor h2") == ["plant Alarm", "other Normal"]
        assert "1 of 3 streams is silent" in texts(page, "#verdict")[0]
        assert texts(page, ".incident .title")[0].startswith("bis -")
        for card, upper, lower in ((".incident", ".band", ".dot"), (".evidence", ".dot", ".limit")):
            ys = [
                page.locator(f"{card} svg {one}").first.bounding_box()["y"]
                for one in (upper, lower)
            ]
            assert ys[0] < ys[1]

        web.show(status_of(other, scene.run(120)))
        expect(page.locator("h1")).to_have_text("Normal")
        page.get_by_role("link", name="History").click()
        page.get_by_role("link", name="All", exact=True).click()
        expect(page.locator(".incident-row")).to_contain_text(re.compile("b was -.*Recovered"))


def test_each_state_has_a_look_of_its_own(browser, serve):
    learner = Scene(bundle=starting_bundle(86400.0, 1.0, "UTC"), learns=True)
    states = {
        "Normal": status_of(Scene().run(5)),
        "Waiting": status_of(Scene()),
        "Learning": status_of(learner.run(5)),
        "Paused": status_of(Scene().run(5).command("pause")),
        "Shelved": status_of(Scene().run(5).command("shelve", stream="a")),
        "Partly blind": status_of(Scene().run(5).run(20, without="ab")),
        "1 open incident": status_of(Scene().run(30, {"a": 5})),
        "Blind": status_of(Scene().run(5), connected=False),
    }
    web, colours = serve(status_of()), set()
    with visit(browser, web.url) as page:
        for word, status in states.items():
            web.show(status)
            page.reload()
            assert texts(page, "h1") == [word]
            colours.add(page.evaluate("getComputedStyle(find('#verdict')).backgroundColor"))
        assert len(colours) == len(states)
        page.get_by_role("link", name="Streams").click()
        expect(page.locator(".stream-row .badge")).to_have_text(["Unknown"] * 3)


def test_it_says_when_it_has_lost_the_daemon_and_recovers(browser):
    status = status_of(Scene().run(5))
    web = WebServer("127.0.0.1", 0, status)
    with visit(browser, web.url) as page:
        web.close()
        expect(page.locator("#verdict")).to_contain_text("No answer from edged since")
        assert texts(page, "h1, .monitor h2") == ["Unknown", "plant Unknown"]
        assert "Normal" not in page.inner_text("body")
        with closing(WebServer("127.0.0.1", urlsplit(web.url).port, status)):
            expect(page.locator("h1")).to_have_text("Normal")


def test_a_stream_is_found_among_ten_thousand(browser, serve):
    names = [f"site/area{i // 100}/Sensor{i}" for i in range(10_000)]
    web = serve(status_of(Scene(streams=names).run(2).run(12, without={names[7777]})))
    with visit(browser, web.url) as page:
        page.get_by_role("link", name="Streams", exact=True).click()
        expect(page.locator(".pager")).to_contain_text("1 to 50 of 10,000")
        assert texts(page, ".stream-row .name")[0] == names[7777], "the worst comes first"
        page.get_by_role("link", name="Next").click()
        expect(page.locator(".pager")).to_contain_text("51 to 100 of 10,000")
        page.get_by_role("searchbox").press_sequentially("sensor4321 AREA43")
        expect(page.locator(".stream-row .name")).to_have_text([names[4321]])
        expect(page.get_by_role("searchbox")).to_be_focused()
        page.locator(".stream-row").click()
        expect(page.locator("time-chart")).to_be_visible()
        page.go_back()
        expect(page.get_by_role("searchbox")).to_have_value("sensor4321 AREA43")


def test_text_stays_text_on_every_screen(browser, serve):
    scene = Scene(streams=MARKUP).run(30, dict.fromkeys(MARKUP, 5))
    scene.command("ack", by=MARKUP[1], note=MARKUP[0])
    with visit(browser, serve(status_of(scene)).url) as page:
        for _ in screens(page):
            assert any(name in page.text_content("main") for name in MARKUP)
            assert page.locator("img, main script").count() == 0
            assert page.title() == "ALARM · edged gw1"
        assert f"Acknowledged by {MARKUP[1]}: {MARKUP[0]}" in texts(page, ".incident-row")[0]


@pytest.mark.parametrize(("scheme", "dark"), [("light", False), ("dark", True)])
def test_every_screen_fits_a_small_phone(browser, serve, scheme, dark):
    names, unit = ["x" * 500, "y" * 500, "z"], StreamRule(match="*", unit="u" * 32)
    scene = Scene("m" * 64, names, rules=[unit]).run(30, {names[0]: 1e12}, without=names[1:2])
    phone = {"viewport": {"width": 320, "height": 640}, "is_mobile": True, "color_scheme": scheme}
    with visit(browser, serve(status_of(scene, Scene())).url, **phone) as page:
        for screen in screens(page):
            assert page.evaluate("document.documentElement.scrollWidth") == 320, screen
        red = page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]")
        assert (int(red) < 128) == dark
