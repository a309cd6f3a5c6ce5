"""The flags that say how history is read, shared by every command that reads it."""

import argparse
import io
from dataclasses import dataclass, fields
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from edged.command import argument
from edged.errors import InputError

DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class HistoryOptions:
    """Which streams to keep, and answers to what a file can leave open."""

    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    timezone: str | None = None
    time_column: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def from_args(cls, args: argparse.Namespace) -> Self:
        given: dict[str, Any] = {field.name: getattr(args, field.name) for field in fields(cls)}
        given.update(include=tuple(args.include), exclude=tuple(args.exclude))
        return cls(**given)


def add_history_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading history")
    group.add_argument(
        "--include",
        action="append",
        default=[],
        metavar="PATTERN",
        help="keep only streams that match, such as 'boiler/*', or bring back a label-like "
        "column by its name; repeatable",
    )
    group.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="PATTERN",
        help="leave out streams that match; repeatable",
    )
    group.add_argument(
        "--timezone",
        type=argument(_timezone),
        metavar="ZONE",
        help="the site's time zone, such as Europe/Berlin; times without a zone are read in it "
        "(default: UTC)",
    )
    group.add_argument(
        "--time-column", metavar="NAME", help="the column of times, where the wrong one is taken"
    )
    group.add_argument(
        "--dates", choices=DATE_ORDERS, help="how to read 01/02/03, where the file leaves it open"
    )
    group.add_argument(
        "--decimal",
        choices=("point", "comma"),
        help="the decimal mark, where the file leaves 1,234 or 1.234 open",
    )
    group.add_argument(
        "--encoding",
        type=argument(_encoding),
        metavar="NAME",
        help="the code page of files that are not Unicode, such as cp1251",
    )


def _timezone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.lower():
                return known
    raise InputError(f"{name!r} is not a time zone; give a name such as Europe/Berlin or UTC")


def _encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise InputError(f"{name!r} is not an encoding; give a name such as cp1251") from None
    return name
