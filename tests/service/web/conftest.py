from contextlib import ExitStack, closing

import pytest

from edged.service.web.server import WebServer


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import chromium  # the run at the lower bounds has no Playwright

    with chromium() as running:
        yield running


@pytest.fixture
def serve():
    with ExitStack() as servers:
        yield lambda status, **more: servers.enter_context(
            closing(WebServer("127.0.0.1", 0, status, **more))
        )
