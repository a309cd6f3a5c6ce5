"""An operator's jobs, in Chromium, on a real daemon with a real broker."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.support.broker import free_port, wait_until
from tests.support.browser import needs_chromium, visit
from tests.support.daemon import Daemon
from tests.support.gateway import (
    INCIDENT,
    REPLY,
    Plant,
    monitor_table,
    online,
    recorded,
    stepped,
    write_config,
)
from tests.support.statuses import fetch, fetch_json

PASSWORD = "öpen sesame"
UNITS = '[[monitor.stream]]\nmatch = "*"\nunit = "°C"\n'
PHONE = {"viewport": {"width": 375, "height": 667}, "is_mobile": True, "has_touch": True}
DESKTOP = {"viewport": {"width": 1280, "height": 800}}


@pytest.fixture
def site(tmp_path, broker, listener):
    port = free_port()
    (tmp_path / "password").write_text(PASSWORD + " \r\n\r\n", "utf-8")  # as editors leave it

    def configure(buttons='password_file = "password"'):
        tables = f"{monitor_table()}{UNITS}[http]\nport = {port}\n{buttons}\n"
        return write_config(tmp_path, broker.port, monitors=tables)

    def fault():
        before = len(listener.payloads(INCIDENT))
        plant.run(60)
        plant.run(30, shift=6.0)
        stepped(listener, plant)
        return wait_until(lambda: listener.payloads(INCIDENT)[before:])[-1]["id"]

    plant, url = Plant(listener), f"http://127.0.0.1:{port}/"
    with Daemon(configure()) as daemon:
        online(listener)
        yield SimpleNamespace(url=url, daemon=daemon, configure=configure, fault=fault)


def press(page, button, **fields):
    page.locator("main").get_by_role("button", name=button, exact=True).first.click()
    for label, text in fields.items():
        page.get_by_label(label).fill(text)
    page.locator("#confirm").click()


@needs_chromium
@pytest.mark.parametrize("device", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_an_incident_is_seen_read_and_acted_on(browser, site, listener, device):
    with visit(browser, site.url, **device) as page:
        expect(page.locator("h1")).to_have_text("Waiting")
        identity = site.fault()
        expect(page.locator("h1")).to_have_text("1 open incident")
        expect(page.locator(".incident time-chart")).to_be_in_viewport()

        page.goto(f"{site.url}?incident={identity}")
        expect(page.locator(".stream")).to_have_count(2)
        chart, readout = page.locator("time-chart").first, page.locator(".readout").first
        expect(readout).to_contain_text(
            re.compile(r"14.Nov.2023.* [3-9]\S*.°C expected -2 to 2.°C")
        )
        (chart.tap if "has_touch" in device else chart.hover)(position={"x": 50, "y": 100})
        expect(readout).to_contain_text(re.compile(r" -?[0-2]\S*.°C expected"))

        press(page, "Acknowledge", name="night shift", Note="on my way", Password="wrong")
        expect(page.locator("#refusal")).to_contain_text("The password is wrong.")
        assert listener.payloads(REPLY) == []
        page.get_by_label("Password").fill(PASSWORD)
        page.locator("#confirm").click()
        expect(page.locator(".story")).to_contain_text("Acknowledged by night shift: on my way")
        assert listener.wait_for(INCIDENT, lambda one: "acknowledged" in one)

        press(page, "Shelve")
        expect(page.locator("#verdict")).to_have_text("Shelved")
        page.locator(".stream h2 a").first.click()
        expect(page.locator("main")).to_contain_text(re.compile("Shelved until .* by night shift"))
        press(page, "Unshelve")
        expect(page.locator(".large .badge")).to_have_text("Normal")


@needs_chromium
def test_the_past_survives_a_stop_and_a_kill(browser, site, listener, tmp_path):
    first = site.fault()
    with visit(browser, site.url, **PHONE) as page:
        press(page, "False alarm", name="day shift", Password=PASSWORD)
        expect(page.locator("h1")).to_have_text("Normal")
        site.daemon.stop()
        site.daemon.start().wait_for_log("connected to the broker")
        assert len(fetch_json(site.url + "streams.json")["streams"][0]["curve"]["times"]) > 40
        online(listener, times=2)
        second = site.fault()
        page.locator("a.title").click()
        page.locator(".stream h2 a").first.click()
        page.locator(".large").wait_for()
        press(page, "Accept")  # one stream, and its incident stays open for the other
        expect(page.locator(".large .badge")).not_to_have_text("Incident")
        page.get_by_role("link", name="Now", exact=True).click()
        press(page, "Accept")
        wait_until(lambda: [one["reason"] for one in recorded(tmp_path)] == ["false", "accept"])
        wait_until(lambda: len([*tmp_path.glob("state/gw.curves/*.incident")]) == 2)
        site.daemon.kill()
        (tmp_path / "state/gw.curves/plant.recent").unlink()
        site.daemon.start()

        page.goto(site.url + "?view=history&days=0")
        expect(page.locator(".incident-row .badge")).to_have_text(["Accepted", "False alarm"])
        expect(page.locator(".budgets")).to_contain_text(re.compile("2 incidents .* 1 of them"))
        expect(page.locator(".budgets .badge")).to_have_text("Over the budget")
        expect(page.locator(".absences li")).to_contain_text(["edged was not running"] * 2)
        assert page.locator("svg .down").count() == 2
        for identity in (first, second):
            page.goto(f"{site.url}?incident={identity}")
            expect(page.locator("svg .value").first).to_be_visible()
        page.goto(site.url + "?incident=nothing")
        expect(page.locator("main")).to_contain_text("no such incident")


@needs_chromium
def test_another_site_cannot_press_a_button_even_with_the_password(browser, site):
    command = {"command": "ack", "monitor": "plant", "incident": site.fault(), "password": PASSWORD}
    with browser.new_context(bypass_csp=True) as context:
        page = context.new_page()
        page.goto(site.url.replace("127.0.0.1", "localhost") + "healthz")
        for mode, kind in (("no-cors", "text/plain"), ("cors", "application/json")):
            with page.expect_request(site.url + "command"):
                page.evaluate(
                    """([url, mode, kind, command]) => fetch(url, {method: "POST", mode,
                    headers: {"Content-Type": kind}, body: JSON.stringify(command)})
                    .catch(() => 0)""",
                    [site.url + "command", mode, kind, command],
                )
    assert "obeyed" not in site.daemon.log
    assert "frame-ancestors 'self'" in fetch(site.url).headers["Content-Security-Policy"]


def test_a_reload_turns_the_buttons_off_and_an_empty_password_is_refused(site, tmp_path):
    assert fetch_json(site.url + "page.json")["buttons"]
    (tmp_path / "password").write_text("\n")
    assert not site.daemon.reload()
    assert "must hold the password" in site.daemon.log
    site.configure(buttons="")
    assert site.daemon.reload()
    assert not fetch_json(site.url + "page.json")["buttons"]
    assert fetch(site.url + "command", "POST", "{}").status == 405
    assert PASSWORD not in site.daemon.log
