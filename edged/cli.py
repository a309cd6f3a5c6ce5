"""Watch MQTT sensors for a change, with a false-alarm rate that you choose."""

import argparse
import gc
import os
from collections.abc import Sequence
from pathlib import Path

from edged import __version__
from edged.command import argument, exit_status
from edged.errors import InputError
from edged.units import parse_duration

_USUAL_CONFIG = Path("config.toml")

# Importing makes many objects and each message a few tuples, but hardly any is part of a cycle.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000

# Each command imports its own modules, so that `--help` waits for none of them.


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    if args.run is _send and not any(word.startswith("-") for word in rest):
        args.streams += rest  # argparse takes none that come after an option
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    # A pool of threads for linear algebra would cost memory and gain nothing at these sizes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return exit_status("edged", lambda: args.run(args))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="edged", description=__doc__)
    parser.add_argument("--version", action="version", version=f"edged {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parsers = {}
    for name, run in (
        ("init", _init),
        ("run", _run),
        ("check", _check),
        ("incidents", _incidents),
        ("send", _send),
        ("export", _export),
        ("demo", _demo),
    ):
        about = run.__doc__
        parsers[name] = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        parsers[name].set_defaults(run=run)
    for name in ("run", "check", "incidents", "send", "export"):
        parsers[name].add_argument(
            "--config",
            type=Path,
            metavar="FILE",
            help=f"the configuration (default: {_USUAL_CONFIG})",
        )
    for name, about in (
        ("init", "how long to listen, such as 5min (default: 20s)"),
        ("check", "how long to listen, such as 2min (default: 5s to 20s, by the streams' pace)"),
        ("demo", "keep running this long, such as 10min (default: two faults, about a minute)"),
    ):
        parsers[name].add_argument(
            "--duration", type=argument(parse_duration), metavar="D", help=about
        )
    _add_init_arguments(parsers["init"])
    parsers["check"].add_argument(
        "--notify", action="store_true", help="also send a trial notice to each [[notify]]"
    )
    parsers["check"].add_argument(
        "--publish",
        action="store_true",
        help="also try the right to write, with an empty message on edged/NAME/check",
    )
    _add_incidents_arguments(parsers["incidents"])
    _add_send_arguments(parsers["send"])
    parsers["export"].add_argument(
        "--output", type=Path, required=True, metavar="FILE", help="a new CSV file"
    )
    parsers["export"].add_argument("--monitor", metavar="NAME", help="needed if several learn")
    return parser


def _add_init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--topic",
        action="append",
        metavar="T",
        help="listen only to this, such as 'plant/#'; it may repeat (default: every topic)",
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=_USUAL_CONFIG,
        metavar="FILE",
        help=f"the configuration to write (default: {_USUAL_CONFIG})",
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    broker = parser.add_argument_group("the broker")
    broker.add_argument("--host", metavar="H", help="its name or address (default: 127.0.0.1)")
    broker.add_argument("--port", type=int, metavar="P", help="(default: 1883, or 8883 with TLS)")
    broker.add_argument("--username", metavar="U", help="who to log in as")
    broker.add_argument(
        "--password-file", metavar="FILE", help="holds the password; or set EDGED_MQTT__PASSWORD"
    )
    broker.add_argument(
        "--mqtt",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any other key of [mqtt], such as tls=true, ca_file=ca.crt or client_id=gw7; "
        "it may repeat",
    )


def _add_incidents_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--since",
        type=argument(parse_duration),
        metavar="D",
        help="only those that were open within this time, such as 7d",
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one incident a line, as JSON")
    form.add_argument("--csv", action="store_true", help="print a table for a spreadsheet")


def _add_send_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "command",
        metavar="COMMAND",
        help="ack, shelve, unshelve, false, accept, pause, resume or reset",
    )
    parser.add_argument(
        "streams", nargs="*", metavar="STREAM", help="names, or patterns with * and ?"
    )
    parser.add_argument("--incident", metavar="ID", help="the incident that the command is for")
    parser.add_argument(
        "--for", dest="lasting", metavar="D", help="how long to shelve or pause, such as 2h"
    )
    parser.add_argument("--by", metavar="WHO", help="who is asking (default: your user name)")
    parser.add_argument("--note", metavar="WHY", help="kept in the journal")
    parser.add_argument("--monitor", metavar="NAME", help="needed if several take commands")
    parser.add_argument("--gateway", metavar="NAME", help="at a hub: the gateway that it is for")


def _config(args: argparse.Namespace) -> Path:
    if args.config is None and not os.path.lexists(_USUAL_CONFIG):
        raise InputError(
            f"there is no {_USUAL_CONFIG} in this folder; make one with `edged init`, "
            "or give --config"
        )
    return Path(args.config or _USUAL_CONFIG)


def _init(args: argparse.Namespace) -> None:
    """Listen to a broker, show what it carries, and write a configuration that watches it."""
    from edged.service.init.broker import broker_keys
    from edged.service.init.command import init

    flags = {key: getattr(args, key) for key in ("host", "port", "username", "password_file")}
    option = [] if args.output == _USUAL_CONFIG else ["--config", str(args.output.absolute())]
    keys = broker_keys(flags, args.mqtt)
    init(keys, args.topic or ["#"], args.duration, args.output, option, force=args.force)


def _run(args: argparse.Namespace) -> None:
    """Watch the sensors and publish incidents, until stopped."""
    from edged.service.signals import Signals

    signals = Signals()  # first, so that a signal during the slow imports is not fatal
    from edged.service.memory import shun_unused_modules

    shun_unused_modules()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    from edged.service.start import run

    run(_config(args), signals)


def _check(args: argparse.Namespace) -> None:
    """Test the configuration, the bundles and the broker, and list the streams that arrive."""
    from edged.service.check import check

    check(_config(args), args.duration, notify=args.notify, publish=args.publish)


def _incidents(args: argparse.Namespace) -> None:
    """List the incidents in the journal, and the streams that cause most."""
    from edged.service.listing import list_incidents

    list_incidents(
        _config(args), args.since, "json" if args.json else "csv" if args.csv else "text"
    )


def _send(args: argparse.Namespace) -> None:
    """Send a command to the running daemon, and print its reply."""
    from edged.service.send import send

    keys = {"command": args.command, "streams": args.streams or None, "incident": args.incident}
    keys |= {"for": args.lasting, "by": args.by, "note": args.note}
    send(_config(args), args.gateway, args.monitor, keys)


def _export(args: argparse.Namespace) -> None:
    """Write the readings that a learning monitor has stored, as history for calib."""
    from edged.service.export import export

    export(_config(args), args.monitor, args.output)


def _demo(args: argparse.Namespace) -> None:
    """Show two faults being caught in a simulated plant. It needs no broker and no data."""
    from edged.demo.run import run_demo

    run_demo(args.duration)
