from contextlib import ExitStack, closing

import pytest

from edged.service.web.server import WebServer


@pytest.fixture
def serve():
    with ExitStack() as servers:
        yield lambda status: servers.enter_context(closing(WebServer("127.0.0.1", 0, status)))
