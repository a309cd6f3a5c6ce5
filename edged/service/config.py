"""The configuration: a TOML file, overridden by `EDGED_` variables of the environment."""

import codecs
import os
import re
import socket
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from edged.detect.calibration import Bundle
from edged.errors import InputError
from edged.incidents.events import Priority
from edged.incidents.settings import ADOPT_AFTER_S, Rules, StreamRule
from edged.ingest.aligner import Clock
from edged.ingest.limits import Limits
from edged.ingest.source import Source, Zone
from edged.messages import Speaker
from edged.model.cleaning import MOST_CODES, Kind
from edged.patterns import any_of
from edged.reporter import Options
from edged.service.config_errors import explain, explain_syntax
from edged.service.fields import File, Name, Number, Seconds, SecondsOrNever, Table
from edged.service.fleet_settings import FLEET, FleetSettings
from edged.service.http_settings import Http
from edged.service.integrations.home_assistant import HomeAssistant
from edged.service.integrations.protocol import Integration
from edged.service.integrations.thin_edge import ThinEdge
from edged.service.mqtt.settings import Mqtt
from edged.service.notify.settings import Notify

UNDER_SYSTEMD = Path("/var/lib/edged")
"""The unit's state_dir, for the commands that run outside it."""

_LARGEST_FILE = 1 << 22
_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


_Stream = Annotated[str, Field(min_length=1)]


class Log(Table):
    level: Literal["info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class DaemonLimits(Limits):
    max_queue: int = Field(default=100_000, ge=1)


class StreamTable(Table):
    match: _Stream
    unit: Annotated[str, Field(max_length=32)] | None = None
    priority: Priority | None = None
    high: Number | None = None
    low: Number | None = None
    min_change: Annotated[Number, Field(ge=0)] | None = None
    kind: Kind | None = None
    invalid: Annotated[tuple[Number, ...], Field(max_length=MOST_CODES)] | None = None
    only_while: _Stream | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.high is not None and self.low is not None and self.low >= self.high:
            raise ValueError("low must be below high")
        return self


class MonitorConfig(Table):
    name: Name
    false_alarm_every: Seconds | None = None
    bundle: File | None = Field(None, validate_default=True)
    learn: bool | None = None
    period: Seconds | None = None
    clock: Clock = "arrival"
    silent_after: Seconds | None = None
    commands: bool = False
    sources: tuple[Source, ...] = Field(alias="source", min_length=1)
    timezone: Zone | None = None
    adopt_after: SecondsOrNever = ADOPT_AFTER_S
    streams: tuple[StreamTable, ...] = Field((), alias="stream")
    rename: dict[_Stream, _Stream] = Field(default_factory=dict)

    @field_validator("bundle")
    @classmethod
    def _or_a_budget(cls, bundle: Path | None, info: ValidationInfo) -> Path | None:
        if bundle is None and info.data.get("false_alarm_every", 0) is None:
            raise ValueError(
                'missing; add a line bundle = ..., or false_alarm_every = "7d" to learn without one'
            )
        return bundle

    @field_validator("learn")
    @classmethod
    def _has_a_model(cls, learn: bool | None, info: ValidationInfo) -> bool | None:
        if learn is False and info.data.get("bundle", "") is None:
            raise ValueError("a monitor without a bundle has to learn; remove this line")
        return learn

    @field_validator("rename")
    @classmethod
    def _one_to_one(cls, rename: dict[str, str]) -> dict[str, str]:
        if len(set(rename.values())) < len(rename) or any(map(str.__eq__, rename, rename.values())):
            raise ValueError('give each old name one new one, as in "new/name" = "old/name"')
        return rename

    @property
    def learns(self) -> bool:
        return self.bundle is None or bool(self.learn)

    def options(self, gateway: str, bundle: Bundle) -> Options:
        zone = self.timezone or (None if bundle.timezone == "UTC" else bundle.timezone)
        streams = tuple(StreamRule(**table.model_dump()) for table in self.streams)
        return Options(
            Speaker(gateway, self.name, ZoneInfo(zone) if zone else None),
            Rules(
                adopt_after_s=self.adopt_after,
                streams=streams,
                learns=self.learns,
                false_alarm_every_s=self.false_alarm_every,
            ),
            self.silent_after,
            self.rename,
        )

    def idle_patterns(self, names: Sequence[str]) -> list[str]:
        """Return each `match` that fits none of these streams."""
        return [one.match for one in self.streams if not any(map(any_of([one.match]).match, names))]


def _host_name() -> str:
    return re.sub(r"[^\w.-]", "-", socket.gethostname())[:64].lstrip(".-") or "gateway"


def _state_directory() -> Path | None:
    first = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(first) if first else None


class _Overridable(Table):
    """The keys that the environment can set too."""

    name: Name = Field(default_factory=_host_name)
    state_dir: File | None = Field(default_factory=_state_directory)
    checkpoint_every: Annotated[Seconds, Field(ge=1)] = 300.0
    jit: bool = True
    mqtt: Mqtt = Mqtt()
    http: Http | None = None
    log: Log = Log()
    limits: DaemonLimits = DaemonLimits()
    home_assistant: HomeAssistant | None = None
    thin_edge: ThinEdge | None = None
    fleet: FleetSettings | None = None


class _Environment(_Overridable, BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EDGED_", env_nested_delimiter="__")


class Config(_Overridable):
    monitors: tuple[MonitorConfig, ...] = Field((), alias="monitor")
    notify: tuple[Notify, ...] = ()

    @field_validator("monitors")
    @classmethod
    def _distinct(cls, monitors: tuple[MonitorConfig, ...]) -> tuple[MonitorConfig, ...]:
        names = [monitor.name for monitor in monitors]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two monitors are named {twice!r}; give each its own name")
        return monitors

    @model_validator(mode="after")
    def _tools_evict_nobody(self) -> Self:
        if self.mqtt.tool_client_id == self.client_id:
            raise ValueError("[mqtt] tool_client_id is the daemon's own id; give another")
        return self

    @model_validator(mode="after")
    def _fleet_has_its_topics(self) -> Self:
        if self.fleet and any(monitor.name == FLEET for monitor in self.monitors):
            raise ValueError(f"[fleet] publishes under the name {FLEET}; rename that monitor")
        return self

    @property
    def client_id(self) -> str:
        return self.mqtt.client_id or f"edged-{self.name}"

    @property
    def integrations(self) -> tuple[Integration, ...]:
        return tuple(one for one in (self.home_assistant, self.thin_edge) if one is not None)


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a configuration, or raise an InputError. It opens no other file."""
    return parse_config(_read(Path(path)), Path(path))


def parse_config(text: str, path: Path) -> Config:
    """Check the text that is, or will be, at a path."""
    try:
        written = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {explain_syntax(error, text)}") from None
    if not written:  # as a failed copy leaves it, and a reload must not take that
        raise InputError(f"{path}: the configuration is empty; start from config.example.toml")
    try:
        overrides = EnvSettingsSource(_Environment)()
    except SettingsError as error:
        raise InputError(
            f"the environment: {error}; name one key, as in EDGED_MQTT__HOST"
        ) from None
    for start, what in (("EDGED_MONITOR__", "monitors"), ("EDGED_NOTIFY__", "[[notify]]")):
        if any(name.startswith(start) for name in os.environ):
            raise InputError(f"the variables {start}*: {what} can only be set in the file")
    try:
        folder = path.absolute().parent
        return Config.model_validate(_merged(written, overrides), context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, Config, path, text, overrides)) from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the configuration: {error.strerror}; check its path"
        ) from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{path}: too large for a configuration; check its path")
    try:
        text = data.decode(_ENCODINGS.get(data[:2], "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: not UTF-8 text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text)


def _merged(written: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    merged = dict(written)
    for key, value in overrides.items():
        both_tables = isinstance(value, dict) and isinstance(written.get(key), dict)
        merged[key] = _merged(written[key], value) if both_tables else value
    return merged
