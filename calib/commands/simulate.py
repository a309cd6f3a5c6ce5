"""Make a bundle without history, as the paper does.

Streams take its slots as they are first seen. `cusum` and `adaptive` expect independent N(0, 1)
values, and `nonparametric` independent values of any distribution. For real sensors use `fit`.
"""

import argparse
import sys
from pathlib import Path

from calib.commands import options
from edged.command import argument
from edged.units import parse_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--streams",
        type=options.number(1, 100_000, int),
        required=True,
        metavar="M",
        help="how many streams to watch",
    )
    parser.add_argument(
        "--period",
        type=argument(parse_duration),
        default=1.0,
        metavar="DURATION",
        help="the time from one step to the next (default: 1s)",
    )
    parser.add_argument(
        "--output", type=Path, required=True, metavar="BUNDLE", help="the file to write"
    )
    options.add_seed_argument(parser)
    options.add_budget_arguments(parser)
    options.add_statistic_arguments(parser, default_local="adaptive")


def run(args: argparse.Namespace) -> None:
    from calib.calibrate import calibrate
    from calib.describe import describe
    from edged.bundle import save_bundle

    options.check_writable(args.output)
    bundle = calibrate(
        options.read_local(args),
        args.streams,
        options.read_arl0(args, args.period),
        global_choice=options.read_global(args),
        period_s=args.period,
        seed=args.seed,
        false_name_rate=args.false_name_rate,
    )
    save_bundle(bundle, args.output)
    print(*describe(bundle), f"Wrote {args.output}.", sep="\n", file=sys.stderr)
