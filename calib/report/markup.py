"""HTML in which text can only ever be text."""

import html
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

# Controls, the marks that reverse the direction of text, and what UTF-8 cannot hold.
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LONGEST_NAME = 200
_Item = TypeVar("_Item")


class Html(str):
    """Markup. Any other string is escaped on its way into the page."""


def escaped(content: str) -> Html:
    if isinstance(content, Html):
        return content
    return Html(html.escape(_INVISIBLE.sub("\ufffd", content)))


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(map(escaped, parts)))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """Return an element. `name` may carry classes, as in `p.note`."""
    name, *classes = name.split(".")
    if any(classes):
        attributes["class"] = " ".join(classes).strip()
    spelled = "".join(f' {key.replace("_", "-")}="{escaped(v)}"' for key, v in attributes.items())
    return Html(f"<{name}{spelled}>{joined(children)}</{name}>")


def stream_name(name: str) -> Html:
    return tag("bdi", name if len(name) <= _LONGEST_NAME else "…" + name[-_LONGEST_NAME:])


def table(kind: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    # On a phone there is no room for columns, and each cell shows its own heading.
    body = (
        tag("tr", *(tag("td", cell, data_of=of) for cell, of in zip(row, headings, strict=True)))
        for row in rows
    )
    return tag("div.scroll", tag(f"table.{kind}", tag("thead", head), tag("tbody", *body)))


def folded(items: Sequence[_Item], cut: int, wrap: Callable[[Sequence[_Item]], Html]) -> Html:
    """Show the first few, and the others on a click."""
    if cut and len(items) <= cut + 2:
        return wrap(items)
    label = tag("summary", f"Show the other {len(items) - cut:,}" if cut else "Show them all")
    return joined([wrap(items[:cut]) if cut else "", tag("details.more", label, wrap(items[cut:]))])


def rest_of(shown: int, count: int, see_all: str) -> Html:
    """Say where a list is whole, if it is too long for the file. `see_all` is a command."""
    if shown == count:
        return Html()
    text = f"This file has room for {shown:,} of {count:,}. To list them all, run "
    return tag("p.about", text, tag("code", see_all), ".")


def legend(keys: Iterable[tuple[str, str]]) -> Html:
    return tag("ul.legend", *(tag("li", tag(f"i.{kind}"), text) for kind, text in keys))


def section(identity: str, heading: str, about: str, *content: str) -> Html:
    about = tag("p.about", about) if about else ""
    return tag("section", tag("h2", heading), about, *content, id=identity)


def brief(value: float) -> str:
    """Return a number whose size matters more than its digits."""
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e15 and abs(value) >= 1e4:
            return number(value / size, 3) + letter
    return number(value, 3)


def number(value: float, digits: int = 4) -> str:
    """Return a number as an instrument would show it."""
    if math.isnan(value):
        return "–"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"
