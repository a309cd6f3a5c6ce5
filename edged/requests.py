"""A message on `cmd`, and the reply that it gets."""

import json
from collections.abc import Sequence
from typing import Any

from edged.incidents.commands import Command
from edged.messages import MOST_STREAMS, Message, Payload
from edged.text import list_names, printable
from edged.units import format_time, parse_duration

_KEYS = ("command", "streams", "stream", "incident", "for", "by", "note", "request")
_LONGEST, _LONGEST_TEXT, _MOST_PATTERNS = 1 << 16, 500, 1000


class Request:
    def __init__(self, monitor: str, payload: bytes) -> None:
        self._monitor, self._problem = monitor, ""
        self.text = payload[:_LONGEST].decode("utf-8-sig", errors="replace").strip()
        self._keys: dict[str, Any] = {"command": self.text}
        if self.text.startswith("{"):
            try:
                self._keys = json.loads(self.text)
            except (ValueError, RecursionError):
                self._keys = {}
                self._problem = f"this is not a JSON object of up to {_LONGEST:,} bytes"

    def command(self) -> Command:
        """Raise a ValueError if it is no command."""
        if self._problem:
            raise ValueError(self._problem)
        keys, lasting = self._keys, self._keys.get("for")
        if "incident" in keys and not isinstance(keys["incident"], str):
            raise ValueError("incident must be an id, in quotes")
        return Command(
            keys.get("command", ""),
            self._patterns(),
            keys.get("incident"),
            None if lasting is None else parse_duration(str(lasting)[:_LONGEST_TEXT]),
            self._text("by"),
            self._text("note"),
        )

    def obeyed(
        self, text: str, time: float, streams: Sequence[str] | None, incidents: Sequence[str]
    ) -> Message:
        touched = {} if streams is None else {"streams": list(streams[:MOST_STREAMS])}
        return self._reply(True, text, time, touched | {"incidents": list(incidents)})

    def refused(self, why: object, time: float) -> Message:
        return self._reply(False, f"Refused: {printable(str(why), _LONGEST_TEXT)}.", time, {})

    def _reply(self, ok: bool, text: str, time: float, more: Payload) -> Message:
        if ignored := [key[:_LONGEST_TEXT] for key in self._keys if key not in _KEYS][:20]:
            text, more = f"{text} Ignored: {list_names(ignored)}.", more | {"ignored": ignored}
        given = {key: self._text(key) for key in ("by", "note", "request") if key in self._keys}
        payload = {"command": self._text("command") or "", "ok": ok, "text": text}
        return Message(self._monitor, "reply", payload | {"time": format_time(time)} | given | more)

    def _patterns(self) -> tuple[str, ...] | None:
        """A wrong key is refused, since without it the command would be for all streams."""
        given = [self._keys[key] for key in ("streams", "stream") if key in self._keys]
        patterns = [one for part in given for one in (part if isinstance(part, list) else [part])]
        if not all(isinstance(one, str) for one in patterns) or len(patterns) > _MOST_PATTERNS:
            raise ValueError(
                f"streams must be a list of up to {_MOST_PATTERNS:,} names or patterns"
            )
        return tuple(patterns) if given else None

    def _text(self, key: str) -> str | None:
        value = self._keys.get(key)
        if value is None or isinstance(value, list | dict):
            return None
        # Half a surrogate pair is valid in JSON, but cannot be saved.
        return str(value)[:_LONGEST_TEXT].encode(errors="replace").decode()
