"""Record a broker's readings as history, for calib fit.

It reads the daemon's configuration and names the streams as the daemon will. The bundles need not
exist yet. Ctrl-C ends it early and keeps the file.
"""

import argparse
import sys
from pathlib import Path

from edged.command import argument
from edged.errors import InputError, RunError
from edged.units import counted, describe_duration, parse_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", required=True, type=Path, metavar="C", help="the daemon's configuration"
    )
    parser.add_argument(
        "--duration",
        required=True,
        type=argument(parse_duration),
        metavar="D",
        help="how long to record, such as 90min or 14d",
    )
    parser.add_argument("--output", required=True, type=Path, metavar="FILE", help="a new CSV file")
    parser.add_argument("--monitor", metavar="NAME", help="record only this one (default: all)")


def run(args: argparse.Namespace) -> None:
    from calib.broker.recorder import Recorder
    from edged.recording import Recording
    from edged.service.config import load_config
    from edged.service.mqtt.connection import Connection, tool_id
    from edged.service.signals import Signals
    from edged.text import list_names

    config = load_config(args.config)
    monitors = [one for one in config.monitors if args.monitor in (None, one.name)]
    if not config.monitors:
        raise InputError(f"{args.config}: nothing to record; add a [[monitor]] with a source")
    if not monitors:
        names = list_names([one.name for one in config.monitors])
        raise InputError(f"--monitor {args.monitor}: {args.config} has only {names}")
    recorder, signals = Recorder(monitors, config.limits), Signals()
    tally, filters = recorder.tally, list_names(recorder.filters)
    client_id = tool_id("record", config.mqtt)
    with (
        Recording(args.output) as recording,
        Connection(config.mqtt, client_id, recorder.filters, drop=tally.drop) as broker,
    ):
        signals.wake = broker.wake
        _say(
            f"Recording {filters} from {config.mqtt.address} "
            f"for {describe_duration(args.duration)}. Ctrl-C ends it early."
        )
        recorder.record(broker, recording, args.duration, lambda: signals.stop)
    if tally.dropped:
        counts = (f"{count:,} as {reason}" for reason, count in tally.dropped.most_common())
        _say(f"Dropped {', '.join(counts)}.")
    if not recording.readings:
        raise RunError(
            f"no reading came in {counted(tally.received, 'message')} on {filters}, so there "
            f"is no file; check each source's topic and format in {args.config}, and that the "
            f"broker's access list lets this command read them under its own id, {client_id}"
        )
    _say(
        f"Recorded {counted(recording.readings, 'reading')} of "
        f"{counted(len(recorder.streams), 'stream')} in {args.output}: "
        f"{list_names(list(recorder.streams))}."
    )


def _say(line: str) -> None:
    print(line, file=sys.stderr)
