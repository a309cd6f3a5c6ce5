"""The verdict and the notes. A list that the terminal cuts short is folded here."""

from collections.abc import Iterator

from calib.lines import NAMES_IN_LINE, Line
from calib.report.markup import Html, folded, joined, rest_of, stream_name, tag
from calib.verdict import Trust, Verdict
from calib.verdict.findings import QUESTION

_TONES = {Trust.YES: "good", Trust.PARTLY: "warn", Trust.UNKNOWN: "warn", Trust.NO: "bad"}
_OPEN_ITEMS, _MOST_ITEMS, _MOST_NAMES = 3, 1000, 2000


def verdict_section(verdict: Verdict, see_all: str) -> Html:
    findings = (
        tag(
            f"li.{_TONES[one.trust] if one.trust else ''}",
            tag("div", paragraph(one.what, see_all)),
            tag("p", tag("b", "What to do: "), one.action),
            tag("pre", *(joined([line, Html("\n")]) for line in one.snippet.splitlines()))
            if one.snippet
            else "",
        )
        for one in verdict.findings
    )
    heading = tag("h2", tag("small", QUESTION), " ", verdict.answer)
    return tag(f"section.{_TONES[verdict.trust]}", heading, tag("ul", *findings), id="verdict")


def paragraph(line: Line, see_all: str) -> Html:
    return joined(_parts(line, see_all))


def _parts(line: Line, see_all: str) -> Iterator[Html]:
    names = [joined([stream_name(name), ", "]) for name in line.names[:_MOST_NAMES]]
    if names:
        names[-1] = stream_name(line.names[len(names) - 1])
    if len(names) > NAMES_IN_LINE:
        rest = rest_of(len(names), len(line.names), see_all)
        label = tag("summary", f"{line.text}: {len(line.names):,} streams")
        yield tag("details", label, tag("p.about", *names), rest)
    else:
        yield tag("p", line.text, *([": ", *names, "."] if names else ()))
    if line.items:
        items = [tag("li", paragraph(item, see_all)) for item in line.items[:_MOST_ITEMS]]
        cut = 0 if line.items[0].aside else _OPEN_ITEMS
        yield folded(items, cut, lambda some: tag("ul.items", *some))
        yield rest_of(len(items), len(line.items), see_all)
