import json

import pytest
from pydantic import SecretStr

from edged.service.http_settings import Http
from edged.service.web import routes
from edged.service.web.buttons import MOST_WRONG, WRONG_WITHIN_S, Buttons
from edged.service.web.protocol import Asked, Refused
from tests.support.statuses import fetch, status_of

ACK = {"command": "ack", "monitor": "plant", "incident": "1", "password": "right"}
HEADERS = {"content-type": "application/json", "host": "gateway:9410"}


@pytest.fixture
def buttons():
    return Buttons(SecretStr("right"), "https://example.org/edged/", lambda: None)


def press(buttons, keys=ACK, headers=None, now=0.0):
    body = keys if isinstance(keys, bytes) else json.dumps(keys).encode()
    try:
        buttons.press(Asked("POST", "/command", {}, HEADERS | (headers or {}), body), now)
    except Refused as refusal:
        assert [*buttons.take()] == []
        return refusal.code
    (pressed,) = buttons.take()
    assert json.loads(pressed.payload) == {"command": "ack", "incident": "1"}
    return 200


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({}, 200),
        ({"origin": "http://gateway:9410"}, 200),
        ({"origin": "https://example.org", "host": "localhost"}, 200),
        ({"origin": "https://proxy.example", "sec-fetch-site": "same-origin"}, 200),
        ({"origin": "http://gateway:8080"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"content-type": "text/plain; application/json"}, 415),
    ],
)
def test_only_our_own_page_is_heard(buttons, headers, code):
    assert press(buttons, headers=headers) == code


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        (ACK | {"password": ""}, 403),
        (ACK | {"password": "\ud800"}, 403),
        ({"command": "ack", "incident": "1"}, 403),
        (ACK | {"command": "reset"}, 400),
        ({"command": "accept", "password": "right"}, 400),
        (ACK | {"incident": None}, 400),
        (b"[" * 9000, 400),
        (b"\xff", 400),
    ],
    ids=lambda value: ascii(value)[-40:],
)
def test_a_command_needs_the_password_and_a_subject(buttons, keys, code):
    assert press(buttons, keys) == code


def test_guessing_is_slow(buttons):
    assert {press(buttons, ACK | {"password": "guess"}) for _ in range(MOST_WRONG)} == {403}
    assert press(buttons, now=WRONG_WITHIN_S - 1) == 429
    assert press(buttons, now=WRONG_WITHIN_S) == 200


def test_a_command_that_was_not_taken_in_time_is_never_obeyed(buttons, serve, monkeypatch):
    monkeypatch.setattr(routes, "_REPLY_WITHIN_S", 0.01)
    url = serve(status_of(), buttons=buttons).url + "command"
    assert fetch(url, "POST", json.dumps(ACK), **{"Content-Type": "application/json"}).status == 503
    assert [*buttons.take()] == []


@pytest.mark.parametrize("url", ["http://[gateway]/", "http://gw:port/", "http://:80/", "gw"])
def test_an_address_that_the_listener_could_not_read_is_refused_with_the_configuration(url):
    with pytest.raises(ValueError, match="expected the page's address"):
        Http(url=url)
