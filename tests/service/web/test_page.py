from contextlib import closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from edged.service.web.server import WebServer
from tests.support.browser import chromium, needs_chromium, visit
from tests.support.statuses import Scene, status_of

pytestmark = needs_chromium

MARKUP = [
    "</script><script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "<!--<script> {{data}} &amp; 温度",
]


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_it_follows_a_fault_by_itself(browser, serve):
    scene = Scene().run(60)
    web = serve(status_of(scene))
    with visit(browser, web.url) as page:
        assert texts(page, ".state") == ["Normal"]

        web.show(status_of(scene.run(30, {"b": -4}, without=["c"])))
        expect(page.locator(".state")).to_have_text("Alarm")
        assert page.title() == "ALARM · edged gw1"
        assert texts(page, ".headline")[0].startswith("b is -")
        assert texts(page, ".top .named span:first-child") == ["b"]
        assert texts(page, ".silent li") == ["c"]
        heights = [page.locator(part).bounding_box()["y"] for part in (".dot", ".limit")]
        assert heights[0] < heights[1], "G is drawn above its limit"

        web.show(status_of(scene.run(120)))
        expect(page.locator(".state")).to_have_text("Normal")
        (entry,) = texts(page, ".incidents > ul > li")
        assert entry.startswith("Recovered") and ", after " in entry and "expected about 0" in entry
        assert page.locator(".band").bounding_box()["width"] > 0
        page.locator("svg").hover()
        expect(page.locator(".readout")).to_contain_text("G ")


def test_it_never_says_normal_when_nothing_is_watched(browser, serve):
    scenes = [
        Scene("new"),
        Scene("paused").run(5).command("pause"),
        Scene("deaf").run(5).run(20, without="abc"),
    ]
    web = serve(status_of(*scenes))
    with visit(browser, web.url) as page:
        assert texts(page, ".state") == ["Waiting", "Paused", "No readings"]

        web.show(status_of(Scene("after a reload").run(5), connected=False))
        expect(page.locator("#problems")).to_have_text("There is no connection to the broker.")
        assert texts(page, "h2, .state") == ["after a reload", "No readings"]


def test_it_says_when_it_has_lost_the_daemon_and_recovers(browser):
    status = status_of(Scene().run(5))
    web = WebServer("127.0.0.1", 0, status)
    with visit(browser, web.url) as page:
        web.close()
        expect(page.locator("#problems")).to_contain_text("No answer from edged since")
        assert texts(page, ".state") == ["Unknown"]
        with closing(WebServer("127.0.0.1", urlsplit(web.url).port, status)):
            expect(page.locator(".state")).to_have_text("Normal")
            assert texts(page, "#problems p") == []


def test_names_stay_text(browser, serve):
    quiet = [f"{name}!" for name in MARKUP]
    scene = Scene(streams=MARKUP + quiet).run(30, dict.fromkeys(MARKUP, 5), without=quiet)
    with visit(browser, serve(status_of(scene)).url) as page:
        assert set(texts(page, ".named span:first-child")) == set(MARKUP)
        assert texts(page, ".silent li") == quiet
        assert all(name in texts(page, ".incidents")[0] for name in MARKUP)
        assert page.locator("img, main script").count() == 0
        assert page.title() == "ALARM · edged gw1"


@pytest.mark.parametrize(("scheme", "dark"), [("light", False), ("dark", True)])
def test_it_fits_a_phone(browser, serve, scheme, dark):
    names = ["x" * 500, "y" * 500, "z"]
    scene = Scene("m" * 64, names).run(30, {names[0]: 1e12}, without=names[1:2])
    phone = {"viewport": {"width": 320, "height": 640}, "is_mobile": True, "color_scheme": scheme}
    with visit(browser, serve(status_of(scene)).url, **phone) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        red = page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]")
        assert (int(red) < 128) == dark
