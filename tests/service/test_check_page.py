"""What `edged check` says of the page."""

import pytest

from edged.cli import main
from tests.support.broker import free_port
from tests.support.gateway import write_config


@pytest.fixture
def check(tmp_path, broker, capsys):
    def run(keys):
        port = free_port()
        tables = f'[http]\nport = {port}\n{keys}\n[[notify]]\nurl = "json://127.0.0.1:{port}"\n'
        config = write_config(tmp_path, broker.port, top=tables)
        status = main(["check", "--config", str(config), "--duration", "10ms"])
        return status, "".join(capsys.readouterr())

    return run


def test_it_warns_of_links_that_no_phone_can_open(check):
    _, said = check("")
    assert "with its buttons off" in said and "no phone can open" in said
    _, said = check('url = "https://example.org/gw/"')
    assert "The page is at https://example.org/gw/" in said and "no phone" not in said


def test_a_password_file_that_would_stop_the_daemon_fails_it(check):
    status, said = check('password_file = "absent"')
    assert status == 2 and "[http] password_file" in said
