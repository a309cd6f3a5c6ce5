"""Fitting a notice to a service: its markup, its length and its priorities. It needs Apprise."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote

from apprise import Apprise, AppriseAsset, NotifyFormat
from apprise.conversion import convert_between

from edged.service.notify.notice import Line, Notice

_convert: Callable[[NotifyFormat, NotifyFormat, str], str] = convert_between

# For ntfy, a body is made an attachment at 4,096 bytes, or at 8,000 once it is spelt in JSON.
_MOST_BYTES, _MOST_IN_JSON = 3800, 7000
_MARGIN = 20  # for what Apprise puts between a title and a body
_PATIENCE_S = 30  # with Apprise's 4, a slow service would get each notice again and again
# Each service's words for low and high.
_PRIORITIES = {
    "ntfy": ("low", "high"),
    "gotify": ("moderate", "high"),
    "pover": ("moderate", "high"),
    "prowl": ("moderate", "high"),
}
# These show plain text as it is, and programs may be reading it.
_LITERAL = {"json", "form", "xml", "mailto", "ntfy", "gotify", "pover", "mqtt", "syslog", "rsyslog"}
# These render Markdown, even in what Apprise sends as plain text.
_ALWAYS_MARKDOWN = {"discord", "guilded", "fluxer", "revolt", "mmost", "zulip", "ryver", "twist"}
# Where a mention, a tag, an :emoji: or a link would begin. No escape stops those in every chat.
_LIVE = re.compile(r"(?<=[@<])(?=\S)|(?<=:)(?=[\w+-]+:|//)")
# No more than is needed, since some chats show the backslash.
_MARKUP = re.compile(r"[\\*`\[\]~<>|]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")
_UNSEEN = "\u200b"


def at(address: str, notice: Notice | None) -> Any:
    """Return Apprise's service for an address, or None. What the address itself says is kept."""
    asset = AppriseAsset(
        app_id="edged",
        app_desc="edged",
        image_url_mask="",
        image_url_logo="",
        async_mode=False,
        service_timeout=0,  # the courier has its own, and this one would share a pool of threads
        interpret_emojis=False,
    )
    service: Any = Apprise.instantiate(address, asset)
    if service is None or notice is None:
        return service
    options, schemes = {"rto": str(_PATIENCE_S)}, service.schemas()
    for scheme in schemes & _PRIORITIES.keys():
        if notice.priority != "normal":
            options["priority"] = _PRIORITIES[scheme][notice.priority == "high"]
    if "ntfy" in schemes and (link := notice.link or notice.lines[0].link):
        options["click"] = quote(link, safe="")
    for key, value in options.items():
        if not re.search(rf"[?&;]{key}=", address, re.IGNORECASE):
            address += f"{'&' if '?' in address else '?'}{key}={value}"
    return Apprise.instantiate(address, asset) or service


def send(service: Any, notice: Notice) -> bool:
    form = _form(service)
    sender = Apprise(asset=service.asset)
    sender.add(service)
    body = _body(service, notice, form)
    return bool(sender.notify(body, notice.title, notify_type=notice.tone, body_format=form))


def _form(service: Any) -> NotifyFormat:
    """We write Markdown ourselves, as Apprise would escape the link too."""
    wanted = service.resolve_format(NotifyFormat.TEXT)
    return NotifyFormat.MARKDOWN if wanted == NotifyFormat.MARKDOWN else NotifyFormat.TEXT


def _body(service: Any, notice: Notice, form: NotifyFormat) -> str:
    """Give up the last lines, then the links, and then the end of the first line."""
    schemes, is_markdown = service.schemas(), form == NotifyFormat.MARKDOWN
    room = min(service.body_maxlen, _MOST_BYTES)
    if service.title_maxlen <= 0 or service.overflow_amalgamate_title or schemes & _ALWAYS_MARKDOWN:
        room -= len(notice.title.encode()) + _MARGIN

    def as_text(text: str) -> str:
        if is_markdown or not schemes & _LITERAL:
            text = _LIVE.sub(_UNSEEN, text)
        if is_markdown or schemes & _ALWAYS_MARKDOWN:
            text = _MARKUP.sub(r"\\\g<0>", text)
        return text

    def written(lines: Sequence[Line], link: str) -> str:
        rest = sum(one.matters for one in notice.lines[len(lines) :])
        parts = []
        for one in (*lines, Line(f"And {rest:,} more." if rest else "", link)):
            shown = f"[Open]({one.link})" if is_markdown and one.link else one.link
            parts += [as_text(one.text), shown]
        return ("\n\n" if is_markdown else "\n").join(filter(None, parts))

    def fits(body: str) -> bool:
        sent = _convert(form, service.resolve_format(form), body)
        return len(sent.encode()) <= room and len(json.dumps(sent)) <= _MOST_IN_JSON

    for count in range(len(notice.lines), 0, -1):
        if fits(body := written(notice.lines[:count], notice.link)):
            return body
    text = notice.lines[0].text
    while not fits(body := written([Line(text)], "")) and len(text) > 2:
        text = text[:-2] + "…"
    return body
