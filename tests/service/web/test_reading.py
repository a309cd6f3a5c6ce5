"""What the page says cannot be misread: its numbers, its axes, and what a proxy puts in its way."""

import re
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from edged.bundle import starting_bundle
from tests.support.browser import needs_chromium, visit
from tests.support.statuses import Scene, fetch, status_of

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def faulty():
    scene = Scene(streams="abcdef").run(60).run(30, dict.fromkeys("abcde", 2000))
    return scene.command("ack", by="night shift").run(5, dict.fromkeys("abcde", 1500))


def test_an_open_incident_is_told_as_it_is_now(browser, serve, faulty):
    status = status_of(faulty, dropped={"retained": 2, "malformed": 1})
    with visit(browser, serve(status).url, viewport={"width": 360, "height": 720}) as page:
        card = page.locator(".incident")
        expect(card.locator(".title")).to_contain_text(re.compile(r"is 1[45]\d\d, expected"))
        expect(card.locator(".readout b")).to_have_text(re.compile(r"^1[45]\d\d(\.\d)?$"))
        expect(card.locator(".others")).to_have_text(re.compile(r"With \w, \w, and 2 more"))
        expect(card.locator(".deed")).to_have_text("Acknowledged by night shift")
        expect(page.locator("footer")).to_contain_text("Dropped: malformed 1 ·")
        page.get_by_role("link", name="History").click()
        expect(page.locator(".readout")).to_have_text(re.compile("^From .* 1 incident$"))
        expect(page.locator(".budgets .badge")).to_contain_text("if the faults were real")


def test_charts_of_constant_tiny_and_silent_streams_can_be_read(browser, serve):
    draw = """([seconds, value, middle, band]) => {
      const times = value.map((_, i) => 1.8e9 + seconds * i), all = (one) => value.map(() => one);
      const curve = {times, value, expected: all(middle), band: all(band)};
      const node = curveChart({name: "x", unit: "", curve}, {});
      find("main").replaceChildren(node);
      node.draw();
      const labels = (kind) => [...node.querySelectorAll(`text.${kind}`)];
      const boxes = labels("middle").map((one) => one.getBBox());
      return [node.firstChild.textContent, labels("end").map((one) => one.textContent),
        boxes.filter(({y}) => y === boxes[0].y).map(({x, width}) => [x, x + width])];
    }"""
    url = serve(status_of(Scene())).url
    with visit(browser, url, viewport={"width": 360, "height": 720}) as page:
        for level in (0, 1, 7):
            told, levels, _ = page.evaluate(draw, [1, [level, level], level, 2e-6 * max(level, 1)])
            assert told.endswith(f"{level} expected {level}")
            assert max(map(len, levels)) <= 4 and len(set(levels)) == len(levels)
        _, levels, _ = page.evaluate(draw, [1, [1e-7, 3e-7], 2e-7, 1e-7])
        assert float(levels[-1]) < 1e-6
        assert " 5 expected" in page.evaluate(draw, [1, [4, 5, None], 4, 1])[0]
        for seconds in range(8, 80, 3):
            *_, ticks = page.evaluate(draw, [seconds, [1, 2], 1, 1])
            edges = [0, *(edge for tick in ticks for edge in tick), 336]
            assert ticks and all(one <= other for one, other in pairwise(edges)), seconds


def test_a_monitor_claims_no_period_and_no_watch_that_it_lacks(browser, serve):
    learner = Scene(bundle=starting_bundle(86400.0, 1.0, "UTC"), learns=True)
    web = serve(status_of(learner))
    with visit(browser, web.url) as page:
        assert "looks every" not in page.inner_text(".monitor")
        web.show(status_of(learner.run(120), connected=False))
        page.reload()
        assert re.search("looks every second.*It has learnt 3 streams", page.inner_text(".monitor"))


def test_behind_a_proxy_it_needs_no_slash_and_outlasts_a_bad_gateway(browser, serve, faulty):
    url, down = serve(status_of(faulty)).url, []

    def proxy(route):
        if down:
            return route.fulfill(status=502, content_type="text/html", body="<h1>Bad Gateway</h1>")
        answer = fetch(url + route.request.url.removeprefix(url + "gw").lstrip("/"))
        return route.fulfill(headers=dict(answer.headers), body=answer.text)

    with visit(browser, url) as page:
        page.route(re.compile(f"^{url}gw"), proxy)
        page.goto(url + "gw?view=streams")
        expect(page.locator(".stream-row")).to_have_count(6)
        down.append(True)
        page.evaluate("heardAt -= 9000, refresh()")
        expect(page.locator("h1")).to_have_text("Unknown")
        assert page.locator(".stream-row").count() == 6
