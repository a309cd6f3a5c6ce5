"""Send history to a broker, to try a running daemon on it.

Each reading goes to PREFIX/<stream> as {"time": ..., "value": ...}. Give the monitor
clock = "payload", and its source topic = "PREFIX/#" and strip_prefix = "PREFIX/".
"""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from calib.commands.options import number
from calib.history.options import HistoryOptions, add_history_arguments
from edged.command import argument
from edged.errors import InputError
from edged.units import counted, parse_duration

if TYPE_CHECKING:
    from edged.service.mqtt.settings import Mqtt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", type=Path, metavar="DATA", help="history files or folders"
    )
    parser.add_argument("--host", metavar="H", help="the broker (default: 127.0.0.1)")
    parser.add_argument(
        "--port", type=number(1, 65535, int), metavar="P", help="its port (default: 1883)"
    )
    parser.add_argument(
        "--config",
        type=Path,
        metavar="C",
        help="take the broker, its login and TLS from the [mqtt] table of this configuration",
    )
    parser.add_argument(
        "--prefix", required=True, metavar="T", help="the start of each topic, such as plant/"
    )
    parser.add_argument(
        "--speed",
        type=number(0, 10**9),
        default=0.0,
        metavar="X",
        help="1 is real time, and 60 is a minute each second (default: 0, as fast as is safe)",
    )
    parser.add_argument(
        "--period",
        type=argument(parse_duration),
        metavar="DURATION",
        help="the time between rows, in files that have no times (default: 1s)",
    )
    add_history_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from calib.broker.follower import STATS
    from calib.broker.publisher import Publisher
    from calib.broker.routes import find_routes, is_topic
    from calib.history import read_history
    from edged.service.mqtt.connection import Connection, tool_id
    from edged.text import list_names

    prefix = args.prefix.removesuffix("/") + "/"
    if not is_topic(prefix[:-1]):
        raise InputError(
            f"--prefix {args.prefix!r} cannot start a topic; give one without + or #, like plant/"
        )
    mqtt = _broker(args)
    history = read_history(args.data, HistoryOptions.from_args(args), args.period)
    routes = find_routes(history.streams, prefix)
    if not routes:
        raise InputError(f"edged takes no readings from under {prefix}; give another --prefix")
    for note in history.notes:
        print(note, file=sys.stderr)
    if unsent := [*history.left_out, *(name for name in history.streams if name not in routes)]:
        print(f"Left out: {list_names(unsent)}.", file=sys.stderr)
    with Connection(mqtt, tool_id("publish", mqtt), [STATS]) as connection:
        publisher = Publisher(connection, prefix, args.speed or math.inf)
        publisher.publish(history, routes)
    print(
        f"Published {counted(publisher.sent, 'reading')} of {counted(len(routes), 'stream')} "
        f"under {prefix} to {mqtt.address}.",
        file=sys.stderr,
    )


def _broker(args: argparse.Namespace) -> Mqtt:
    from edged.service.config import load_config
    from edged.service.mqtt.settings import Mqtt

    given = {key: value for key in ("host", "port") if (value := getattr(args, key)) is not None}
    try:
        Mqtt.model_validate(given)
    except ValueError:
        raise InputError(
            f"--host {args.host!r} is not a host; give a name or an address alone, like 10.0.0.5"
        ) from None
    return (load_config(args.config).mqtt if args.config else Mqtt()).model_copy(update=given)
