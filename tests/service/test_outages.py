"""The broker is away, restarts, hangs or breaks the rules."""

import json

import psutil
import pytest

from tests.support.broker import Broker, Listener, needs_mosquitto, wait_until
from tests.support.daemon import Daemon, after
from tests.support.gateway import (
    ALARM,
    STATUS,
    Plant,
    assert_told,
    life,
    online,
    recorded,
    state_is,
    told,
    write_config,
)
from tests.support.relay import Relay
from tests.support.wire import ScriptedBroker, packet, publish_packet


def test_a_broker_that_is_down_at_start_is_waited_for(tmp_path):
    broker = Broker()
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        daemon.wait_for_log("connection refused; check that the broker is running")
        with broker, Listener(broker.port, "edged/#") as listener:
            online(listener)
            Plant(listener).fault()
            listener.wait_for(ALARM)
        assert daemon.log.count("connection refused") <= 2


@needs_mosquitto
def test_after_a_restart_of_the_broker_it_subscribes_and_retains_again(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        plant = Plant(listener)
        plant.fault()
        raised = listener.wait_for(ALARM)
        descriptors = psutil.Process(daemon.process.pid).num_fds()
        for restarts in (1, 2):
            broker.stop()
            daemon.wait_for_log("lost the broker")
            broker.start()
            with Listener(broker.port, "edged/#") as newcomer:
                online(newcomer)
                assert newcomer.wait_for(ALARM)["id"] == raised["id"]
            daemon.wait_for_log("connected to the broker", times=restarts + 1)
        assert listener.subscribed.wait(60)
        plant.recover()
        listener.wait_for(ALARM, state_is("cleared"))
        wait_until(lambda: psutil.Process(daemon.process.pid).num_fds() <= descriptors)
    assert life(told(listener)) == [("raised", 0), ("cleared", 0)]


@needs_mosquitto
def test_a_hung_broker_is_noticed_and_left(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port, mqtt='keepalive = "1s"')) as daemon:
        online(listener)
        broker.hang()
        daemon.wait_for_log("the broker stopped answering")
        broker.recover()
        daemon.wait_for_log("connected to the broker", times=2)
        plant = Plant(listener)
        wait_until(lambda: plant.run(5, shift=6.0) or listener.payloads(ALARM))


@needs_mosquitto
def test_a_stop_does_not_wait_for_a_hung_broker(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)) as daemon:
        online(listener)
        broker.hang()
        assert daemon.stop() == 0
        broker.recover()
    assert (tmp_path / "state/gw.v2.checkpoint").exists()


@pytest.mark.parametrize("ending", [None, "stop", "kill"])
def test_alarms_raised_in_an_outage_come_afterwards_in_order(tmp_path, broker, listener, ending):
    with Relay(broker.port) as relay, Daemon(write_config(tmp_path, relay.port)) as daemon:
        online(listener)
        relay.upstream = False  # readings still come, but nothing that we say arrives
        plant = Plant(listener)
        for _ in range(2):
            plant.fault()
            plant.recover()
        daemon.wait_for_log("incident cleared", times=2)
        wait_until((tmp_path / "state/gw.journal.sqlite").exists)
        wait_until(lambda: len([one for one in recorded(tmp_path) if one["cleared"]]) == 2)
        relay.cut()
        if ending:
            getattr(daemon, ending)()
            daemon.start()
        assert not listener.payloads(ALARM)
        relay.mend()
        wait_until(lambda: len(life(listener.payloads(ALARM))) == 4)
        daemon.stop()
        daemon.start()
        daemon.wait_for_log("connected")
        daemon.stop()
    assert_told(listener, [("raised", 0), ("cleared", 0), ("raised", 1), ("cleared", 1)])


@needs_mosquitto
def test_an_alarm_whose_acknowledgement_was_lost_is_not_sent_twice(tmp_path, broker, listener):
    with Relay(broker.port) as relay, Daemon(write_config(tmp_path, relay.port)) as daemon:
        online(listener)
        relay.mute_broker_after = b'"state":"raised"'
        plant = Plant(listener)
        plant.fault()
        listener.wait_for(ALARM)
        relay.cut()
        relay.mend()
        daemon.wait_for_log("connected to the broker", times=2)
        plant.recover()
        listener.wait_for(ALARM, state_is("cleared"))
    assert_told(listener, [("raised", 0), ("cleared", 0)])


def test_the_will_says_offline_after_a_kill(tmp_path, broker, listener):
    with Daemon(write_config(tmp_path, broker.port)):
        online(listener)
    listener.wait_for(STATUS, state_is("offline"))


@needs_mosquitto
def test_two_daemons_with_one_client_id_are_told_so(tmp_path, broker):
    config = write_config(tmp_path, broker.port)
    with Daemon(config) as first, Daemon(config, {"EDGED_STATE_DIR": "other"}) as second:
        wait_until(lambda: "may have the same client id" in first.log + second.log)


@needs_mosquitto
def test_an_access_list_that_withholds_everything_is_reported(tmp_path):
    (tmp_path / "acl").write_text("topic write plant/#\n")
    impatient = """
from edged.service import intake
from edged.service import survey
from edged.service.health import sight
intake._UNHEARD_AFTER_S = sight._SLACK_S = survey._ECHO_S = 0
"""
    with (
        Broker(f"acl_file {tmp_path}/acl") as broker,
        Listener(broker.port) as listener,
        Daemon(write_config(tmp_path, broker.port), command=after(impatient)) as daemon,
    ):
        daemon.wait_for_log("connected to the broker")
        Plant(listener).run(5)
        daemon.wait_for_log("No message has arrived on plant/#")
        daemon.wait_for_log("not healthy cause=nothing_heard monitor=plant")
        daemon.wait_for_log("cause=publish_refused text='Our status does not come back")


def test_a_lax_broker_cannot_make_the_daemon_deaf(tmp_path):
    with (
        ScriptedBroker(refuses=b"plant") as broker,
        Daemon(write_config(tmp_path, broker.port)) as daemon,
    ):
        daemon.wait_for_log("the broker refused a subscription topic=plant/#")
        daemon.wait_for_log("connected")
        broker.send(publish_packet(b"plant/\xff", b"1"))
        daemon.wait_for_log("reason=bad_topic")
        for sessions, nonsense in enumerate([packet(0x30, b"\xff\xffx"), packet(0x90, b"\1")], 2):
            broker.send(nonsense)
            daemon.wait_for_log("connected to the broker", times=sessions)
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log
    statuses = [json.loads(payload) for topic, payload, _ in broker.published if topic == STATUS]
    assert statuses[-2]["dropped"] == {"bad_topic": 1}
