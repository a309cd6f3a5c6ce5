"""`edged incidents`: what the journal holds, read from its file."""

import csv
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from edged.errors import InputError, RunError
from edged.messages import encode
from edged.service.config import UNDER_SYSTEMD, Config, load_config
from edged.service.journal import database
from edged.service.journal.records import Record, gateway_of, was_told
from edged.text import no_formula, printable
from edged.units import describe_duration, parse_time
from edged.wording import moment

_MOST_RANKED, _LONGEST_TEXT = 10, 1000
_COLUMNS = ("id", "monitor", "priority", "raised", "cleared", "reason", "count")
_OF_THE_CAUSE = ("name", "change", "since", "value", "expected", "unit")


def list_incidents(path: Path, since_s: float | None, form: Literal["text", "json", "csv"]) -> None:
    config = load_config(path)
    records = [*map(_as_at_its_gateway, _read(config, path))]
    if since_s is not None:
        start = time.time() - since_s
        records = [
            one for one in records if not one["cleared"] or parse_time(one["cleared"]) >= start
        ]
    if form == "json":
        sys.stdout.writelines(encode(record).decode() + "\n" for record in records)
    elif form == "csv":
        # Quoted, so that a spreadsheet that splits on another mark finds no formula inside a name.
        csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC).writerows(_table(records, config))
    elif records:
        zones = {one.name: ZoneInfo(one.timezone) for one in config.monitors if one.timezone}
        for record in records:
            print(*_describe(record, zones.get(_place(record))), sep="\n    ")
        print(*_ranking(records), sep="\n")
    else:
        print("No incidents" + (f" in the last {describe_duration(since_s)}." if since_s else "."))


def _read(config: Config, path: Path) -> list[Record]:
    folder = config.state_dir or UNDER_SYSTEMD
    file = database.path_in(folder, config.name)
    try:
        if file.exists():
            return database.records(file)
        if config.state_dir or folder.is_dir():
            print(f"edged: there is no journal yet at {file}", file=sys.stderr)
            return []
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (OSError, sqlite3.Error, ValueError) as error:
        fix = "the daemon begins a new one" if database.is_damage(error) else "try it with sudo"
        cause = getattr(error, "strerror", None) or error
        raise RunError(f"cannot read the journal {file}: {cause}; {fix}") from None
    raise InputError(f"{path}: there is no journal without a state_dir; set one")


def _as_at_its_gateway(record: Record) -> Record:
    """Give another gateway's incident the id and the monitor that it has there."""
    if not (gateway := gateway_of(record["monitor"])):
        return record
    return (
        record
        | {key: record[key].rpartition("/")[2] for key in ("id", "monitor")}
        | {"gateway": gateway}
    )


def _place(record: Record) -> str:
    return f"{record.get('gateway', '')} {record['monitor']}".lstrip()


def _describe(record: Record, zone: ZoneInfo | None) -> Iterator[str]:
    raised, state = parse_time(record["raised"]), "OPEN"
    if record["cleared"]:
        lasted = describe_duration(max(parse_time(record["cleared"]) - raised, 0))
        state = f"ended after {lasted} ({record['reason']})"
    day = datetime.fromtimestamp(raised, zone).strftime("%Y-%m-%d %H:%M")
    priority = "" if record["priority"] == "normal" else f", {record['priority']} priority"
    yield f"{day}  {_place(record)}  {record['id']}  {state}{priority}"
    for text in (record["text"], record["ending"] if record["reason"] == "adopted" else None):
        if text:
            yield printable(text.partition(": ")[2], _LONGEST_TEXT)
    for one in record["commands"]:
        who, why = (
            f" by {one['by']}" if one["by"] else "",
            f": {one['note']}" if one["note"] else "",
        )
        when = moment(parse_time(one["time"]), zone)
        yield printable(f"{one['command']}{who}, {when}{why}", _LONGEST_TEXT)


def _ranking(records: list[Record]) -> Iterator[str]:
    several = len({*map(_place, records)}) > 1

    def label(record: Record, stream: Record) -> str:
        return f"{_place(record)}: " * several + printable(stream["name"], _LONGEST_TEXT)

    first = Counter(label(one, one["streams"][0]) for one in records)
    named = Counter(label(one, stream) for one in records for stream in one["streams"])
    false = Counter(label(one, one["streams"][0]) for one in records if was_told(one, "false"))
    still_open = sum(not one["cleared"] for one in records)
    yield f"\n{len(records):,} in all, {still_open:,} open. The streams that cause most:"
    yield "  caused  named in  marked false  stream"
    for name, count in first.most_common(_MOST_RANKED):
        yield f"  {count:6,}  {named[name]:8,}  {false[name]:12,}  {name}"


def _table(records: list[Record], config: Config) -> Iterator[list[object]]:
    at_hub = bool(config.fleet) or any("gateway" in one for one in records)
    last = ["acknowledged_by", "false", "text"] + ["gateway"] * at_hub
    yield [*_COLUMNS, "stream", *_OF_THE_CAUSE[1:], *last]
    for record in records:
        acks = [one["by"] or "?" for one in record["commands"] if one["command"] == "ack"]
        row = [
            *map(record.get, _COLUMNS),
            *map(record["streams"][0].get, _OF_THE_CAUSE),
            acks[0] if acks else None,
            "yes" if was_told(record, "false") else "no",
            record["text"],
            *[record.get("gateway", config.name)] * at_hub,
        ]
        yield [no_formula(cell) if isinstance(cell, str) else cell for cell in row]
