"""Say whether a bundle can be trusted, what it watches, and what its budget is."""

import argparse
import json
from pathlib import Path

from calib.commands.options import add_all_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE")
    parser.add_argument("--json", action="store_true", help="print JSON, with the streams' names")
    add_all_argument(parser)


def run(args: argparse.Namespace) -> None:
    from calib.describe import facts, in_plain_words
    from edged.bundle import load_bundle

    bundle = load_bundle(args.bundle)
    if args.json:
        print(json.dumps(facts(bundle), indent=2))
    else:
        print(*in_plain_words(bundle, whole=args.all), sep="\n")
