"""Options that several commands share: the budget and the statistics."""

import argparse
import dataclasses
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from edged.command import argument
from edged.detect.global_statistics import GLOBAL_KINDS, GlobalChoice
from edged.detect.local import LOCAL_KINDS
from edged.detect.local.protocol import LocalStatistic
from edged.errors import InputError
from edged.units import describe_duration, parse_duration

LEAST_ARL0, MOST_ARL0 = 100, 10**8
_DEFAULT_B = math.log(10)


def number(
    least: float, most: float, kind: type[float] | type[int] = float
) -> Callable[[str], Any]:
    """Return an argparse `type` for a number in a range."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most or kind(value) != value:
            noun = "a whole number" if kind is int else "a number"
            raise InputError(f"give {noun} from {least:,} to {most:,}, not {text!r}")
        return kind(value)

    return argument(parse)


def check_writable(path: Path, others: Iterable[Path | None] = ()) -> None:
    """Refuse an output before the long work, if it cannot be written or is one of `others`."""
    for other in filter(None, others):
        both_exist = path.exists() and other.exists()
        if path.samefile(other) if both_exist else path.absolute() == other.absolute():
            raise InputError(f"{path}: this command needs that file too; give another to write")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: cannot write in {path.parent}; make that folder or give another")


def add_all_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--all", action="store_true", help="print the summary's lists whole")


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=number(0, 2**53 - 1, int),
        default=0,
        metavar="N",
        help="the same seed gives the same result (default: 0)",
    )


def add_budget_arguments(parser: argparse.ArgumentParser) -> None:
    """Add BUDGET, which `read_arl0` reads, and `--false-name-rate`."""
    group = parser.add_argument_group("budget")
    budget = group.add_mutually_exclusive_group(required=True)
    budget.add_argument(
        "--false-alarm-every",
        type=argument(parse_duration),
        metavar="DURATION",
        help="the mean time between false alarms, such as 30d",
    )
    budget.add_argument(
        "--arl0", type=number(LEAST_ARL0, MOST_ARL0), metavar="STEPS", help="the same, in steps"
    )
    group.add_argument(
        "--false-name-rate",
        type=number(1e-12, 0.5),
        metavar="CHANCE",
        help="the chance that an incident names a given unchanged stream "
        "(default: 0.001, or 0.1 divided by the number of streams if that is less)",
    )


def read_arl0(args: argparse.Namespace, period_s: float) -> float:
    """Return the budget in steps."""
    if args.arl0 is not None:
        return float(args.arl0)
    arl0 = round(float(args.false_alarm_every) / period_s, 6)
    if not LEAST_ARL0 <= arl0 <= MOST_ARL0:
        fix = (
            "a longer budget or a shorter" if arl0 < LEAST_ARL0 else "a shorter budget or a longer"
        )
        raise InputError(
            f"--false-alarm-every: {describe_duration(args.false_alarm_every)} is {arl0:,.0f} "
            f"steps of {describe_duration(period_s)}, and a budget must be {LEAST_ARL0} to "
            f"{MOST_ARL0:,} steps; give {fix} --period"
        )
    return arl0


def add_statistic_arguments(parser: argparse.ArgumentParser, default_local: str) -> None:
    """Add `--local`, `--global` and their parameters, for `read_local` and `read_global`."""
    group = parser.add_argument_group("statistics")
    group.add_argument(
        "--local",
        choices=LOCAL_KINDS,
        default=default_local,
        help=f"what follows each stream (default: {default_local})",
    )
    group.add_argument(
        "--global",
        dest="global_kind",
        choices=GLOBAL_KINDS,
        default="quantile",
        help="what combines the streams (default: quantile)",
    )
    group.add_argument(
        "--b",
        type=number(0, 1000),
        metavar="X",
        help=f"soft-threshold: only W above this counts (default: {_DEFAULT_B:.4f})",
    )
    for name, fields in _parameters().items():
        whole = all(isinstance(field.default, int) for field in fields.values())
        group.add_argument(
            _flag(name),
            type=number(-(10**6), 10**6, int if whole else float),
            metavar="N" if whole else "X",
            help="; ".join(
                f"{kind}: {field.metadata['help']} (default: {field.default})"
                for kind, field in fields.items()
            ),
        )


def read_local(args: argparse.Namespace) -> LocalStatistic:
    given = {}
    for name, fields in _parameters().items():
        if getattr(args, name) is None:
            continue
        if args.local not in fields:
            raise InputError(
                f"{_flag(name)} belongs to --local {' or '.join(fields)}, not {args.local}; "
                "leave it out or change --local"
            )
        given[name] = getattr(args, name)
    return LOCAL_KINDS[args.local](**given)


def read_global(args: argparse.Namespace) -> GlobalChoice:
    if args.global_kind == "soft-threshold":
        return GlobalChoice(args.global_kind, b=_DEFAULT_B if args.b is None else args.b)
    if args.b is not None:
        raise InputError(
            f"--b belongs to --global soft-threshold, not {args.global_kind}; "
            "leave it out or change --global"
        )
    return GlobalChoice(args.global_kind)


def _parameters() -> dict[str, dict[str, "dataclasses.Field[Any]"]]:
    """Return each parameter's field in every local statistic that has it."""
    parameters: dict[str, dict[str, dataclasses.Field[Any]]] = {}
    for kind, statistic in LOCAL_KINDS.items():
        for field in dataclasses.fields(statistic):
            parameters.setdefault(field.name, {})[kind] = field
    return parameters


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
