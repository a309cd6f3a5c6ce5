"""Other gateways' payloads, made safe to keep and to show.

They come from any release, so words that we do not know pass, and so does a field that is left out
where there is a default. Every list and text is cut, since a thousand gateways share our memory.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError

from edged.incidents.events import PRIORITIES, News
from edged.messages import MOST_STREAMS, Payload
from edged.service.fields import Name
from edged.text import printable
from edged.units import format_time, parse_time

MOST_MONITORS, MOST_NAMES = 100, 20
_MOST_LISTED, _STREAMS_OF_EACH, _MOST_PROBLEMS = 100, 5, 10
_LONGEST_NAME, _LONGEST_TEXT = 200, 500
_LAST_TIME = 2.5e11  # in any zone, still before the year 10000


def _time(text: str) -> str:
    try:
        if 0 <= (seconds := parse_time(text)) < _LAST_TIME:
            return format_time(seconds)
    except OverflowError:
        pass
    raise ValueError("the time is out of range")


def _first(most: int) -> BeforeValidator:
    return BeforeValidator(lambda items: items[:most] if isinstance(items, list) else items)


_Time = Annotated[str, AfterValidator(_time)]
_Number = Annotated[float, Field(allow_inf_nan=False)]
_Amount = Annotated[float, Field(ge=0, lt=1e15)]
_Count = Annotated[int, Field(ge=0, lt=10**15)]
_Word = Annotated[str, Field(pattern=r"^[a-z_]{1,32}$")]
_Id = Annotated[str, Field(pattern=r"^[\w.:-]{1,64}$")]
_Label = Annotated[str, AfterValidator(lambda text: printable(text, _LONGEST_NAME))]
_Text = Annotated[str, AfterValidator(lambda text: printable(text[:_LONGEST_TEXT], _LONGEST_TEXT))]


class _Stream(BaseModel):
    name: _Label
    w: _Number = 0.0
    change: _Word = "changed"
    since: _Time | None = None
    value: _Number | None = None
    expected: _Number | None = None
    unit: _Label | None = None
    limit: _Number | None = None
    reason: _Word | None = None


class _Signature(BaseModel):
    by: _Text | None = None
    note: _Text | None = None
    time: _Time | None = None


class Incident(BaseModel):
    """A message on `incident` or on `alarm`."""

    id: _Id
    state: News
    time: _Time
    text: _Text
    streams: Annotated[list[_Stream], _first(MOST_NAMES)]
    step: _Count = 0
    g: _Number = 0.0
    h: _Number = 0.0
    count: _Count = 0
    priority: _Word = "normal"
    raised: _Time | None = None
    reason: _Word | None = None
    worse: Literal[True] | None = None
    acknowledged: _Signature | None = None

    def payload(self, gateway: str, monitor: str) -> Payload:
        """Whatever it says, its id and its text are those of the topic that it came on."""
        said = self.model_dump(exclude_none=True)
        text = self.text.removeprefix(f"{gateway} ").removeprefix(f"{monitor}: ")
        blank = {"since": self.raised or self.time, "value": None, "expected": None}
        streams = said["streams"] or [_Stream(name=monitor).model_dump(exclude_none=True)]
        if self.state == "cleared":
            said.setdefault("reason", "unknown")
        return said | {
            "id": f"{gateway}/{monitor}/{self.id}",
            "text": f"{gateway} {monitor}: {text}",
            "priority": self.priority if self.priority in PRIORITIES else "normal",
            "raised": self.raised or self.time,
            "count": max(self.count, len(streams)),
            "streams": [blank | one for one in streams],
        }


class _Listed(Incident):
    streams: Annotated[list[_Stream], _first(_STREAMS_OF_EACH)]


class _Shelved(BaseModel):
    name: _Label


class Listing(BaseModel):
    """A message on `incidents`."""

    time: _Time
    open: Annotated[list[_Listed], _first(_MOST_LISTED)]
    step: _Count = 0
    count: _Count = 0
    shelved: Annotated[list[_Shelved], _first(MOST_STREAMS)] = []
    paused: Annotated[bool, BeforeValidator(bool)] = False

    @classmethod
    def of(cls, alarm: Incident) -> "Listing":
        """Release 0.1.0 has one incident at most, which is its alarm."""
        still_open = [] if alarm.state == "cleared" else [alarm]
        return cls.model_construct(time=alarm.time, open=still_open, step=alarm.step)

    @property
    def is_whole(self) -> bool:
        return self.count <= len(self.open)


class Silent(BaseModel):
    count: _Count
    streams: Annotated[list[_Label], _first(MOST_NAMES)] = []


class Reply(BaseModel):
    ok: bool
    text: _Text
    command: _Label = ""
    time: _Time | None = None
    by: _Text | None = None
    note: _Text | None = None
    request: _Label | None = None
    incidents: Annotated[list[_Id], _first(_MOST_LISTED)] = []


class Problem(BaseModel):
    cause: _Word
    monitor: Name | None = None
    text: _Text


class Model(BaseModel):
    """How old a monitor's model is, and how it keeps its budget."""

    model_age_s: _Amount | None = None
    incidents: _Amount | None = None
    allowed: _Amount | None = None
    heard: bool = True
    streams: _Count = 0
    watched: _Count = 0


class Status(BaseModel):
    state: Literal["online", "offline"]
    time: _Time | None = None
    version: Annotated[str, AfterValidator(printable)] | None = None
    healthy: bool | None = None
    problems: Annotated[list[Problem], _first(_MOST_PROBLEMS)] = []
    learning: Annotated[dict[Name, Model], Field(max_length=MOST_MONITORS)] = {}
    monitors: Annotated[dict[Name, Model], Field(max_length=MOST_MONITORS)] | None = None


Said = Incident | Listing | Silent | Reply | Status
KINDS: dict[str, type[Said]] = {
    "status": Status,
    "incident": Incident,
    "alarm": Incident,
    "incidents": Listing,
    "silent": Silent,
    "reply": Reply,
}


def is_first_release(version: str | None) -> bool:
    """It has `alarm` but no incidents, and its commands are for the whole monitor."""
    return (version or "").startswith("0.1.")


def read(kind: str, payload: bytes) -> Said:
    """Raise a ValueError that names the field, and holds nothing of the payload."""
    try:
        return KINDS[kind].model_validate_json(payload)
    except ValidationError as error:
        first: Any = error.errors(include_url=False, include_input=False)[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))} {first['type']}".strip()) from None
