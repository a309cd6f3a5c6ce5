"""Notices from a real daemon, and from `edged check`."""

import re

import pytest

from edged.cli import main
from edged.service.notify import targets
from tests.support.broker import wait_until
from tests.support.daemon import Daemon, after
from tests.support.gateway import (
    COMMAND,
    INCIDENT,
    STATUS,
    Plant,
    monitor_table,
    online,
    stepped,
    write_config,
)
from tests.support.manual import sections
from tests.support.services import Webhook
from tests.support.statuses import fetch

SECRET = "hunter2"
HURRIED = after("""
import sys
sys.modules["requests"] = None  # so the daemon itself cannot be sending
from edged.service import daemon
from edged.service.notify import dispatcher, pace
daemon._CHORES_EVERY_S = pace._PAUSE_S = pace._FIRST_RETRY_S = dispatcher._LAST_CHANCE_S = 0.1
""")


def table(hook, more=""):
    return f'[[notify]]\nurl = "json://me:{SECRET}@{hook.host}/{SECRET}"\n{more}\n'


def test_a_notice_outlasts_an_outage_and_a_kill_and_waits_for_nobody(tmp_path, broker, listener):
    def configure(*tables):
        monitors = monitor_table(more='commands = true\nsilent_after = "1h"')
        top = "".join(["[http]\nport = 0\n", *tables])
        return write_config(tmp_path, broker.port, top=top, monitors=monitors)

    with (
        Webhook(503) as phone,
        Webhook(None) as trickling,
        Webhook() as added,
        Daemon(configure(table(phone), table(trickling)), command=HURRIED) as daemon,
    ):
        online(listener)
        plant = Plant(listener)
        plant.fault()
        raised = listener.wait_for(INCIDENT)
        status = listener.wait_for(STATUS, lambda said: said.get("problems"))
        [problem] = status["problems"]
        assert problem["text"].startswith("Notices to notify[1] (JSON) do not get through")
        assert ("503" in problem["text"], status["healthy"]) == (True, True)
        page = re.search(r"http://127\.0\.0\.1:\d+/", daemon.log)[0]
        metrics = fetch(f"{page}metrics").text
        assert 'edged_problems{cause="cannot_notify"} 1' in metrics
        plant.run(10, shift=6.0)
        stepped(listener, plant)
        shown = [daemon.log, metrics, str(status)]

        daemon.kill()
        broker.stop()
        phone.status = 200
        daemon.start()
        page = re.search(r"http://127\.0\.0\.1:\d+/", daemon.log)[0]
        text, link = phone.wait_for("incident")["message"].split("\n")
        assert ("flow" in text, link) == (True, f"{page}?incident={raised['id']}")
        daemon.wait_for_log("sent a notice")
        assert daemon.stop() == 0

        # Neither the order of the tables nor a restart repeats it.
        configure(table(trickling), table(phone))
        daemon.start()
        configure(table(added), table(phone))
        assert daemon.reload()
        assert "flow" in added.wait_for("incident")["message"]
        assert "a target is gone, with news unsent" in daemon.log
        assert len(phone.taken) == 1
        shown += [
            daemon.log,
            *(str(one.read_bytes()) for one in tmp_path.glob("state/**/*") if one.is_file()),
        ]
        assert not [one for one in shown if SECRET in one or phone.host in one]


def test_a_reminder_a_silent_sensor_and_an_end_reach_the_phone(tmp_path, broker, listener):
    with Webhook() as phone:
        (tmp_path / "address").write_text(f"json://{phone.host}/\n")
        top = '[[notify]]\nurl_file = "address"\nremind_every = "1s"'
        monitors = monitor_table(more='commands = true\nsilent_after = "30s"')
        config = write_config(tmp_path, broker.port, top=top, monitors=monitors)
        with Daemon(config, command=HURRIED) as daemon:
            online(listener)
            plant = Plant(listener)
            plant.fault()
            assert "not acknowledged" in phone.wait_for("still open")["message"]
            listener.publish(COMMAND, {"command": "accept"}, qos=1)
            fewer = Plant(listener, streams=("flow", "level", "speed"))
            fewer.time = plant.time
            fewer.run(40, shift=6.0)
            wanted = ("change accepted as normal", "no readings from temp")
            wait_until(
                lambda: all(one in str(phone.taken) for one in wanted), what=phone.taken.copy
            )
            assert "cannot send" not in daemon.log


def test_check_sends_a_trial_notice_only_when_asked(tmp_path, broker, capsys):
    with Webhook() as good, Webhook(401) as bad:
        config = write_config(tmp_path, broker.port, top=table(good) + table(bad))
        command = ["check", "--config", str(config), "--duration", "10ms"]
        assert (main(command), good.tries) == (0, 0)
        assert main([*command, "--notify"]) == 1
    out, error = capsys.readouterr()
    assert [one["title"] for one in good.taken] == ["gw: trial notice"]
    assert "notify[2] (JSON): not sent, as the service answered with HTTP status 401." in out
    assert "did not reach notify[2]" in error and SECRET not in out + error


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f'[[notify]]\nurl = "nothing://{SECRET}"', "notify[1]: Apprise cannot use this address"),
        (f'[[notify]]\nurl_file = "json://{SECRET}"', "an address goes in url"),
        (f'[[notify]]\nurl = ["{SECRET}"]', "expected text"),
        (f'[[notify]]\nurl = "{SECRET}\\nb"', "one address on one line"),
        (f'[[notify]]\nurl = "{SECRET}"\nurl_file = "a"', "give either url"),
        (f'[notify]\nurl = "{SECRET}"', "double brackets: [[notify]]"),
        ('[[notify]]\nurl_file = "absent"', "notify[1].url_file: cannot read"),
        ("", "--notify has nobody to tell"),
    ],
)
def test_a_mistake_is_explained_without_the_address(tmp_path, capsys, text, said):
    assert main(["check", "--notify", "--config", str(write_config(tmp_path, 1, top=text))]) == 2
    error = capsys.readouterr().err
    assert said in error and SECRET not in error


def test_the_manuals_table_says_which_extra_it_lacks(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(targets, "find_spec", lambda _: None)
    config = write_config(tmp_path, 1, top=sections("integrations.md")["Notices"]["toml"])
    assert main(["check", "--config", str(config)]) == 2
    assert "pip install 'edged[notify]'" in capsys.readouterr().err


def test_a_hung_disk_holds_up_no_notice(tmp_path, broker, listener):
    hung = after("import os, time; os.fsync = lambda _: time.sleep(1000)")
    with (
        Webhook() as phone,
        Daemon(write_config(tmp_path, broker.port, top=table(phone)), command=hung),
    ):
        online(listener)
        Plant(listener).fault()
        assert "flow" in phone.wait_for("incident")["message"]
