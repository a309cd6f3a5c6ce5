import pytest

from tests.support.broker import Broker, Listener


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
def listener(broker):
    with Listener(broker.port, "edged/#") as listening:
        yield listening
