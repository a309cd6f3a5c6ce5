"""Headless Chromium, for tests of pages."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

_CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
_FLAGS = ["--disable-gpu", "--disable-quic"]  # Playwright turns background networking off itself

expect.set_options(timeout=60_000)
needs_chromium = pytest.mark.skipif(_CHROMIUM is None, reason="Chromium is not installed")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=_CHROMIUM, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, url, **options):
    """Open a page. Fail on a script error, a refusal by its policy or a request to elsewhere."""
    complaints = []

    def on_console(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            complaints.append(message.text)

    def on_request(request):
        if not request.url.startswith((url, "data:")):
            complaints.append(f"asked for {request.url}")

    with browser.new_context(locale="en-GB", timezone_id="UTC", **options) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", on_console)
        page.on("request", on_request)
        page.goto(url)
        yield page
    assert complaints == []
