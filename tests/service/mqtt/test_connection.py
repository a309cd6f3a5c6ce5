from dataclasses import replace

import psutil
import pytest

from edged.errors import RunError
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.mqtt.settings import Mqtt
from tests.support.broker import Broker, free_port, needs_mosquitto, wait_until
from tests.support.wire import ScriptedBroker


def test_a_tool_is_told_at_once_that_nobody_listens():
    port = free_port()
    words = f"127.0.0.1:{port}: connection refused"
    with pytest.raises(RunError, match=words), Connection(Mqtt(port=port), "test"):
        pass


def test_two_runs_of_a_tool_have_different_ids():
    assert tool_id("check", Mqtt()) != tool_id("check", Mqtt())


@needs_mosquitto
def test_a_stalled_connection_refuses_messages_rather_than_piling_them_up(broker):
    with Connection(Mqtt(port=broker.port), "test") as connection:
        broker.hang()
        taken = sum(connection.publish("test", bytes(10_000)) for _ in range(5000))
        assert taken < 2500
        assert not connection.flush(0.05)
        broker.recover()
        assert connection.flush(60)
        assert connection.publish("test", b"again")


@needs_mosquitto
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_broker_that_is_stopping_does_not_read_an_incident_without_its_receipt(protocol):
    with (
        Broker("log_type all") as broker,
        Connection(Mqtt(port=broker.port, protocol=protocol), "test") as connection,
    ):
        with connection.session.together():
            connection.publish("incident", b"raised", qos=1)
            connection.publish("incidents", b"one", qos=1, retain=True)
            wait_until(lambda: psutil.Process(broker.process.pid).status() == "sleeping")
            broker.process.terminate()  # which it does not notice until something wakes it
        broker.process.wait(60)
        assert ("'incident'" in broker.log) == ("'incidents'" in broker.log)


def test_new_filters_do_not_interrupt_and_outlast_a_reconnection():
    with ScriptedBroker() as broker, Connection(Mqtt(port=broker.port), "t", ["a"]) as connection:
        connection.change(replace(connection.plan, filters=["a", "b"]))
        wait_until(lambda: broker.subscribed == ["a", "b"])
        assert broker.connections == 1
        broker.hang_up()
        wait_until(lambda: connection.receive(0.1) or broker.connections == 2)
        wait_until(lambda: broker.subscribed == ["a", "b"])


def test_retries_are_never_far_apart():
    connection = Connection(Mqtt(port=free_port()), "test")
    for _ in range(30):
        connection._retry_later("refused")
    assert connection._retry_s <= 5
    connection.close()
