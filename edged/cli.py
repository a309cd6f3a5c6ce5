"""Watch MQTT sensors for a change, with a false-alarm rate that you choose."""

import argparse
import gc
import os
from collections.abc import Sequence
from pathlib import Path

from edged import __version__
from edged.command import argument, exit_status
from edged.units import parse_duration

# Importing makes many objects and each message a few tuples, but hardly any is part of a cycle.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000

# Each command imports its own modules, so that `--help` waits for none of them.


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    # A pool of threads for linear algebra would cost memory and gain nothing at these sizes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return exit_status("edged", lambda: args.run(args))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="edged", description=__doc__)
    parser.add_argument("--version", action="version", version=f"edged {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parsers = {}
    for name, run in (("run", _run), ("check", _check), ("demo", _demo)):
        about = run.__doc__
        parsers[name] = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        parsers[name].set_defaults(run=run)
    for name in ("run", "check"):
        parsers[name].add_argument(
            "--config", type=Path, required=True, metavar="FILE", help="the configuration, in TOML"
        )
    for name, about in (
        ("check", "how long to listen, such as 2min (default: 5s to 20s, by the streams' pace)"),
        ("demo", "keep running this long, such as 10min (default: one fault, about a minute)"),
    ):
        parsers[name].add_argument(
            "--duration", type=argument(parse_duration), metavar="D", help=about
        )
    return parser


def _run(args: argparse.Namespace) -> None:
    """Watch the sensors and publish alarms, until stopped."""
    from edged.service.signals import Signals

    signals = Signals()  # first, so that a signal during the slow imports is not fatal
    from edged.service.memory import shun_unused_modules

    shun_unused_modules()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    from edged.service.start import run

    run(args.config, signals)


def _check(args: argparse.Namespace) -> None:
    """Test the configuration, the bundles and the broker, and list the streams that arrive."""
    from edged.service.check import check

    check(args.config, args.duration)


def _demo(args: argparse.Namespace) -> None:
    """Show a fault being caught in a simulated plant. It needs no broker and no data."""
    from edged.demo.run import run_demo

    run_demo(args.duration)
