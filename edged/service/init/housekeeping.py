"""Telling by its name that a number measures nothing, where no device's format knows it.

A lost sensor costs more than an idle stream, so a word that may be a measurement is not here.
"""

import re

_SIGNAL, _DEVICE, _COUNTERS = "signal strength", "a device's own state", "clocks, counters and ids"
_COMMANDS, _NEWS, OWN = "commands", "discovery and settings", "edged's own"

USUAL = {
    "*/rssi": _SIGNAL,
    "*/linkquality": _SIGNAL,
    "*/battery": _DEVICE,
    "*/uptime": _DEVICE,
    "*/seq": _COUNTERS,
    "*/set": _COMMANDS,
    "*/cmd": _COMMANDS,
}
"""Left out of every source of plain numbers or JSON, for the devices that are yet to speak."""
USUAL_IN_ESPHOME = {"*/uptime/state": _DEVICE, "*wifi_signal*": _SIGNAL}


def _last(words: str, after: str = "/.") -> str:
    """Match the end of a name. A blank in `words` stands for any way of joining two."""
    return rf"(^|[{after}])({words.replace(' ', '[-_ ]?')})(/state|/value)?\Z"


def _level(words: str) -> str:
    return rf"(^|/)({words})(/|\Z)"


_WORD = "-/._ "
_RULES = tuple(
    (why, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for why, pattern in (
        (OWN, r"^(?-i:edged)/"),
        (_COMMANDS, _level("set|get|cmd|cmnd|commands?")),
        (_COMMANDS, r"(^|/)(?-i:stat/(?=.*POWER\d*\Z)|RESULT/)"),  # Tasmota's answers to them
        (_NEWS, _level(r"config|discovery|\$SYS")),
        (_NEWS, _level("bridge/(state|info|health|devices|groups|definitions|event|response)")),
        (_NEWS, r"/\$(?=[a-z])"),  # Homie's attributes
        (_SIGNAL, _level("wifi")),
        (_SIGNAL, _last("(rssi|snr|lqi|link quality|wifi signal)( dbm?| percent)?", _WORD)),
        (_SIGNAL, _last("(signal|wifi) (strength|quality)", _WORD)),
        (_DEVICE, _last("up time( (m?s|sec|seconds|min))?|heap( free)?|free (mem|memory)", _WORD)),
        (_DEVICE, _last("batt?(ery)? (level|low|ok|percent|percentage|pct)", _WORD)),
        (_DEVICE, _last("version|firmware|heartbeat|loop time", _WORD)),
        (_DEVICE, _last("batt?(ery)?|online|connected|available|alive")),
        (_COUNTERS, _last("seq(uence)?( (no|num|number))?|counter|f cnt|millis|id|serial", _WORD)),
        (_COUNTERS, _last("(msg|message|packet|frame|boot|reboot|mqtt) (count|id|no)", _WORD)),
        (_COUNTERS, _last("time stamp|(?-i:ts)|epoch|last seen|last updated?", _WORD)),
        (_COUNTERS, _last("time|unix time|(device|sensor|node) id")),
    )
)


def exclusion(name: str) -> tuple[str, str] | None:
    """Return an `exclude` pattern for all housekeeping like this, and what it is."""
    for why, rule in _RULES:
        if found := rule.search(name):
            return "*" * (found.start() > 0) + found[0] + "*" * (found.end() < len(name)), why
    return None
