"""All that the terminal and the page are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

from calib.lines import Line
from calib.replay import Trace
from calib.replay_summary import describe_incidents, describe_score
from calib.score import Score
from calib.tally import Stream
from calib.verdict import Verdict


@dataclass(frozen=True)
class Account:
    verdict: Verdict
    notes: Sequence[Line]
    """How the files were read, and what was learnt."""
    trace: Trace
    streams: Sequence[Stream]
    """The worst first."""
    zone: tzinfo
    score: Score | None = None
    stream_notes: Mapping[str, str] = field(default_factory=dict)

    def lines(self) -> list[Line]:
        trace, score = self.trace, self.score
        return [
            *self.verdict.lines(),
            *self.notes,
            *describe_incidents(trace, self.streams, self.zone),
            *(describe_score(score, trace.period_s, self.zone) if score else ()),
        ]
