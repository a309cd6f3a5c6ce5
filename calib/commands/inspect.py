"""Say what a bundle watches, and what its budget is and how sure."""

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE")
    parser.add_argument("--json", action="store_true", help="print JSON, with the streams' names")


def run(args: argparse.Namespace) -> None:
    from calib.describe import describe, facts
    from edged.bundle import load_bundle

    bundle = load_bundle(args.bundle)
    print(json.dumps(facts(bundle), indent=2) if args.json else "\n".join(describe(bundle)))
