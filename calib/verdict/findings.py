"""A verdict is as good as its worst finding."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from calib.lines import Line

QUESTION = "Can this be trusted?"


class Trust(IntEnum):
    YES = 0
    PARTLY = 1
    UNKNOWN = 2
    NO = 3


_ANSWERS = {
    Trust.YES: "Yes, as far as this data can show.",
    Trust.PARTLY: "Only in part.",
    Trust.UNKNOWN: "Not yet: the data does not show it.",
    Trust.NO: "No, not as it stands.",
}


@dataclass(frozen=True)
class Finding:
    trust: Trust
    """The most that it allows."""
    what: Line
    action: str
    snippet: str = ""
    """Options, a command or lines of the configuration, to be copied."""


class Verdict:
    def __init__(self, findings: Iterable[Finding]) -> None:
        self.findings = sorted(findings, key=lambda one: -one.trust)
        self.trust = self.findings[0].trust
        self.answer = _ANSWERS[self.trust]

    def lines(self) -> Iterator[Line]:
        yield Line(f"{QUESTION} {self.answer}")
        for one in self.findings:
            what = one.what
            yield Line(f"- {'Warning: ' * bool(one.trust)}{what.text}", what.names, what.items)
            yield Line(f"  What to do: {one.action}")
            yield from (Line(f"      {text}") for text in one.snippet.splitlines())
        yield Line("")
