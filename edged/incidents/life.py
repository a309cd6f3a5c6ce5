"""An incident's states, and what takes it from one to the next. docs/architecture.md shows this."""

from typing import Literal, NamedTuple

from edged.incidents.events import REASONS, News, Reason

State = Literal["new", "open", "acknowledged", "cleared"]
Trigger = Literal["raise", "revise", "worsen", "ack"] | Reason


class Move(NamedTuple):
    to: State
    news: News


MOVES: dict[tuple[State, Trigger], Move] = {
    ("new", "raise"): Move("open", "raised"),
    ("open", "revise"): Move("open", "updated"),
    ("open", "worsen"): Move("open", "updated"),
    ("acknowledged", "worsen"): Move("open", "updated"),
    ("open", "ack"): Move("acknowledged", "updated"),
    ("acknowledged", "revise"): Move("acknowledged", "updated"),
    **{("open", reason): Move("cleared", "cleared") for reason in REASONS},
    **{("acknowledged", reason): Move("cleared", "cleared") for reason in REASONS},
}
"""Any other trigger changes nothing."""
