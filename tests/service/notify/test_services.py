"""What really arrives at each kind of service."""

import html

import pytest
from pydantic import SecretStr

from edged.service.notify import courier, services
from edged.service.notify.courier import Courier
from edged.service.notify.notice import Line, Notice
from tests.support.broker import free_port
from tests.support.services import MailServer, Webhook

NAME = r"<b>x</b> *y* [a](http://b) @everyone <!channel> :smile: \n &amp; Kühl"
LINK = "http://gw.local:9410/?incident=a_1"
NOTICE = Notice("gw plant: incident", [Line(f"{NAME} is 5 °C", LINK)], "", "failure", "high")


def sent(address, notice=NOTICE):
    with Webhook() as hook:
        assert services.send(services.at(address.format(hook.host), notice), notice)
    [body] = hook.taken
    return body, hook.headers


def test_a_webhook_gets_the_text_as_it_is():
    body, _ = sent("json://{}/hook?emojis=yes")
    assert (body["title"], body["type"]) == (NOTICE.title, "failure")
    assert body["message"] == f"{NAME} is 5 °C\n{LINK}"


def test_ntfy_gets_plain_text_a_priority_and_a_link_unless_the_address_has_its_own():
    body, headers = sent("ntfy://{}/plant?mode=private")
    assert body["message"] == f"{NAME} is 5 °C\n{LINK}"
    assert (headers["X-Priority"], headers["X-Click"]) == ("high", LINK)
    assert not {"X-Markdown", "X-Icon"} & set(headers)
    assert sent("ntfy://{}/plant?mode=private&priority=max")[1]["X-Priority"] == "max"
    assert sent("gotify://{}/token")[0]["priority"] == 8


@pytest.mark.parametrize(
    ("address", "key"),
    [("mmost://{}/token", "text"), ("ntfy://{}/plant?mode=private&format=markdown", "message")],
)
def test_a_name_is_no_markup_and_calls_nobody_in_a_chat(address, key):
    text = sent(address)[0][key]
    assert not [one for one in ("<b>", "*y*", "](http://b", "@every", ":smile:") if one in text]
    assert NAME.replace("\\", "") in text.replace("\\", "").replace("\u200b", "")
    assert LINK in text


@pytest.mark.parametrize("options", ["", "&format=html"])
def test_a_name_is_text_in_a_mail(options):
    with MailServer() as server:
        address = f"mailto://{server.host}?from=gw@example.org&to=me@example.org{options}"
        assert services.send(services.at(address, NOTICE), NOTICE)
    [mail] = server.taken
    text = mail.get_body(("html", "plain")).get_content()
    if options:
        assert "<b>" not in text
        text = html.unescape(text).replace("\xa0", " ")
    assert (mail["Subject"], NAME in text, LINK in text) == (NOTICE.title, True, True)


def test_a_long_digest_keeps_its_first_lines_and_counts_the_rest(monkeypatch):
    digest = NOTICE._replace(lines=[Line(f"{n} {'ü' * 100}") for n in range(60)], link=LINK)
    text = sent("ntfy://{}/plant?mode=private", digest)[0]["message"]
    *lines, rest, link = text.split("\n")
    assert (lines[0][:2], rest, link) == ("0 ", f"And {60 - len(lines)} more.", LINK)
    assert 2000 < len(text.encode()) < 4096
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 100)
    short = sent("json://{}/", digest)[0]["message"]
    assert short.startswith("0 üü") and short.endswith("…\nAnd 59 more.") and len(short) < 100


def test_each_failure_has_a_cause_in_our_words_and_holds_up_no_other(capfd):
    with Webhook() as good, Webhook(403) as refusing, Webhook(None) as trickling:
        hosts = [trickling.host, good.host, refusing.host, f"127.0.0.1:{free_port()}"]
        addresses = [*(f"json://me:hunter2@{host}/" for host in hosts), "hunter2"]

        def cut_off():
            if all(sending.outcomes[1:]):
                sending._cancel()

        sending = Courier([(SecretStr(one), NOTICE) for one in addresses], cut_off)
        failures = [one.failure for one in sending.wait(courier._GIVE_UP_AFTER_S)]
    assert failures[:4] == [
        "the service did not answer in time",
        "",
        "the service answered with HTTP status 403",
        "the connection was refused",
    ]
    assert failures[4].startswith("Apprise cannot use this address")
    assert capfd.readouterr() == ("", "")
