"""Simulate how long a bundle takes to alarm: when healthy, or after a change.

The streams are independent N(0, 1). For a bundle from `fit` they stand for its scores, not for
the sensors' readings; `replay` tries it on real history.
"""

import argparse
import dataclasses
import json
import sys
from pathlib import Path

from calib.commands import options
from edged.errors import InputError
from edged.units import describe_duration

_ON_SCORES = (
    "This bundle was fitted, but these figures are for ideal scores and leave out what it learnt. "
    "Real delays can be several times longer: `calib inspect` shows the shifts that it caught in "
    "its history, and `calib replay` tries it on yours."
)
_ESTIMATED = "Runs this long cannot be counted, so they are estimated as the limit was."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE")
    parser.add_argument(
        "--changed",
        type=options.number(0, 10**7, int),
        metavar="K",
        help="how many streams change (default: 0, a healthy plant)",
    )
    parser.add_argument(
        "--shift",
        type=options.number(-1000, 1000),
        metavar="X",
        help="their level moves by this many standard deviations",
    )
    parser.add_argument(
        "--spread",
        type=options.number(0, 1000),
        metavar="FACTOR",
        help="their standard deviation is multiplied by this",
    )
    parser.add_argument(
        "--runs",
        type=options.number(2, 10**6, int),
        default=1000,
        metavar="N",
        help="how many runs to average (default: 1000)",
    )
    options.add_seed_argument(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, in steps")


def run(args: argparse.Namespace) -> None:
    from calib.describe import is_fitted
    from calib.evaluate import evaluate_change, evaluate_healthy
    from edged.bundle import load_bundle

    bundle = load_bundle(args.bundle)
    _check_change(args, bundle.size)
    notes = [_ON_SCORES] if is_fitted(bundle) else []
    counted = True
    if args.changed:
        spread = 1.0 if args.spread is None else args.spread
        found = evaluate_change(bundle, args.changed, args.shift or 0, spread, args.runs, args.seed)
    else:
        found, counted = evaluate_healthy(bundle, args.runs, args.seed)
    if not counted:
        notes.append(_ESTIMATED)
    elif found.unfinished:
        notes.append(f"{found.unfinished:,} of {args.runs:,} runs ended without an alarm.")
    what = "from the change to the alarm" if args.changed else "to a false alarm"
    if args.json:
        print(json.dumps(dataclasses.asdict(found), indent=2))
    else:
        print(
            f"Mean time {what}: {'more than ' if found.unfinished else ''}"
            f"{describe_duration(found.arl * bundle.period_s)}\n"
            f"In steps: {found.arl:,.2f}, with a standard error of {found.se:,.2f}; "
            f"single runs have a standard deviation of {found.sd:,.2f}"
        )
    for note in notes:
        print(note, file=sys.stderr if args.json else sys.stdout)


def _check_change(args: argparse.Namespace, size: int) -> None:
    if args.changed and args.changed > size:
        raise InputError(f"--changed is {args.changed:,}, but the bundle has {size:,} streams")
    if args.changed and args.shift is None and args.spread is None:
        raise InputError("--changed needs the change: add --shift, --spread or both")
    if args.changed is None and (args.shift is not None or args.spread is not None):
        raise InputError("--shift and --spread need --changed, the number of streams that change")
