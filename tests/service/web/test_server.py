import asyncio
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from urllib.parse import urlencode, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.errors import InputError
from edged.service.web import server
from edged.service.web.protocol import LONGEST_BODY, LONGEST_HEAD, Refused, parse
from edged.service.web.routes import Routes
from edged.service.web.server import MOST_CONNECTIONS, WebServer
from edged.service.web.status import Health
from tests.support.statuses import Scene, fetch, status_of


@pytest.fixture
def web(serve):
    return serve(status_of())


def connect(web):
    return socket.create_connection(("127.0.0.1", urlsplit(web.url).port), timeout=60)


def exchange(web, request):
    with connect(web) as client, client.makefile("rb") as answer:
        client.sendall(request)
        return answer.read()


def test_healthz_follows_the_status(web):
    assert (fetch(web.url + "healthz").status, fetch(web.url + "healthz?x=1").text) == (200, "ok\n")
    web.show(status_of(connected=False))
    response = fetch(web.url + "healthz")
    assert (response.status, response.text) == (503, "There is no connection to the broker.\n")


def test_the_page_is_light_however_many_streams_are_in_trouble(serve):
    names = [f"site/area{i // 100}/sensor{i}" for i in range(3000)]
    scene = Scene(streams=names).run(300, dict.fromkeys(names, 4), without=names[:1500])
    url = serve(status_of(scene)).url
    page = fetch(url)
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    assert len(page.text) < 70_000
    identity = scene.view().incidents[0]["id"]
    for screen in (
        "page.json",
        "streams.json",
        "history.json",
        f"incident.json?incident={identity}",
    ):
        response = fetch(url + screen)
        assert response.status == 200 and len(response.text) < 120_000


def test_head_has_no_body(web):
    answer = exchange(web, b"HEAD /metrics HTTP/1.0\r\n\r\n")
    assert answer.startswith(b"HTTP/1.1 200 ") and answer.endswith(b"\r\n\r\n")


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (b"GET /healthz HTTP/1.1\n\n", 200),
        (b"GET /healthz HTTP/1.1\r\nhost: [::1]:9410\r\n\r\n", 200),
        (b"GET /healthz HTTP/1.1\r\nHost: LocalHost:8080\r\n\r\n", 200),
        (b"GET /healthz HTTP/1.1\r\nHost: localhost.example\r\n\r\n", 421),
        (b"GET /page.js HTTP/1.1\r\n\r\n", 404),
        (b"GET /../page.py HTTP/1.1\r\n\r\n", 404),
        (b"POST / HTTP/1.1\r\nContent-Length: 5\r\n\r\npause", 405),
        (b"POST /command HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}", 405),
        (b"POST / HTTP/1.1\r\nContent-Length: -1\r\n\r\n", 400),
        (b"POST / HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % (LONGEST_BODY + 1), 413),
        (b"GET /incident.json?incident=%ff%00 HTTP/1.1\r\n\r\n", 404),
        (b"GET /streams.json?from=nan HTTP/1.1\r\n\r\n", 400),
        (b"GET /history.json?days=-1 HTTP/1.1\r\n\r\n", 400),
        (b"\x16\x03\x01\xff\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nCookie: " + b"x" * LONGEST_HEAD + b"\r\n\r\n", 431),
    ],
    ids=lambda value: str(value)[:50],
)
def test_each_request_gets_its_answer(web, request_, code):
    assert exchange(web, request_).startswith(b"HTTP/1.1 %d " % code)


def answer(routes, data, status=None):
    try:
        asked = parse(data)
    except Refused as refusal:
        return refusal.response
    # A thread of its own, as Playwright may have left a loop running on this one.
    with ThreadPoolExecutor(1) as thread:
        answering = routes.answer(asked, Health(status or status_of(), 0.0), 0.0)
        return thread.submit(asyncio.run, answering).result()


@pytest.mark.parametrize(
    "keys", [{"local_only": False}, {"local_only": True, "url": "https://gateway.example/a/"}]
)
def test_another_name_will_do_off_loopback_or_if_it_is_the_pages(keys):
    head = b"GET /healthz HTTP/1.1\r\nHost: gateway.example\r\n\r\n"
    assert answer(Routes(**keys), head).startswith(b"HTTP/1.1 200 ")


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from([b"", b"GET /", b"HEAD / HTTP/1.1\r\nHost: "]), st.binary(max_size=40))
def test_any_bytes_get_an_answer(start, rest):
    assert answer(Routes(local_only=True), start + rest + b"\r\n\r\n").startswith(b"HTTP/1.1 ")


@cache
def eventful():
    return status_of(Scene().run(30).run(30, {"a": 5}, without="c").command("shelve", stream="b"))


KEYS = ["q", "from", "days", "start", "end", "span", "state", "monitor", "stream", "open"]
VALUES = st.sampled_from(["0", "1e-9", "999999999999", "inf", "plant", "a"]) | st.text(max_size=5)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    st.sampled_from(["streams", "stream", "history", "incident"]),
    st.dictionaries(st.sampled_from(KEYS), VALUES),
)
def test_any_address_gets_data_or_a_refusal(screen, query):
    status = eventful()
    query = urlencode({"incident": next(iter(status.past.latest))} | query)
    asked = f"GET /{screen}.json?{query} HTTP/1.1\r\n\r\n".encode()
    assert answer(Routes(local_only=True), asked, status)[9:12] in (b"200", b"400")


def test_idlers_give_way_to_others_and_take_no_thread(web):
    threads = threading.active_count()
    with ExitStack() as clients:
        idlers = [clients.enter_context(connect(web)) for _ in range(2 * MOST_CONNECTIONS)]
        assert fetch(web.url + "healthz").status == 200
        assert threading.active_count() <= threads
        assert {idler.recv(1) for idler in idlers[:MOST_CONNECTIONS]} == {b""}


def test_a_client_that_keeps_trickling_meets_its_deadline(web, monkeypatch):
    monkeypatch.setattr(server, "DEADLINE_S", 0.3)
    with connect(web) as client, pytest.raises(ConnectionError):
        for _ in range(3000):
            client.sendall(b"x")
            threading.Event().wait(0.02)


def test_clients_that_hang_up_do_no_harm(web, capfd):
    for request in (b"", b"GET /", b"GET / HTTP/1.1\r\n\r\n"):
        with connect(web) as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            client.sendall(request)
    assert fetch(web.url + "healthz").status == 200
    assert capfd.readouterr().err == ""


def test_a_fault_of_ours_fails_one_request_only(web, capfd):
    web.show(replace(status_of(), dropped=None))
    assert fetch(web.url + "metrics").status == 500
    assert fetch(web.url + "healthz").status == 200
    assert "an HTTP request failed" in capfd.readouterr().err


def test_closing_waits_for_nobody_and_frees_the_port():
    web = WebServer("127.0.0.1", 0, status_of())
    with connect(web) as idler:
        assert fetch(web.url + "healthz").status == 200
        web.close()
        assert idler.recv(1) == b""
    WebServer("localhost", urlsplit(web.url).port, status_of()).close()


def test_a_port_in_use_is_explained(web):
    with pytest.raises(InputError, match=r"already in use; .* choose another http\.port"):
        WebServer("127.0.0.1", urlsplit(web.url).port, status_of())
