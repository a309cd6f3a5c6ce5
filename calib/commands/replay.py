"""Print what the daemon would publish for a history.

Standard output has one {"topic": ..., "payload": {...}} a line, under edged/replay/ and the name of
the configuration's monitor, or of the bundle's or the data's file. A summary goes to standard
error. --timezone defaults to the bundle's.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from calib.commands.options import LEAST_ARL0, MOST_ARL0, add_all_argument, check_writable, number
from calib.history.options import HistoryOptions, add_history_arguments
from edged.command import argument
from edged.errors import InputError
from edged.units import parse_duration

if TYPE_CHECKING:
    from calib.history import History
    from edged.detect.calibration import Bundle
    from edged.service.config import MonitorConfig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", type=Path, metavar="DATA", help="history files or folders"
    )
    parser.add_argument("--bundle", type=Path, metavar="B", help="the calibration")
    parser.add_argument(
        "--config",
        type=Path,
        metavar="C",
        help="go by this configuration's monitor: its stream settings, and by default its bundle",
    )
    parser.add_argument("--monitor", metavar="NAME", help="needed if --config has several")
    parser.add_argument(
        "--learn",
        action="store_true",
        help="keep learning, as the daemon would: from the bundle or, with a budget, from nothing",
    )
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument(
        "--false-alarm-every",
        type=argument(parse_duration),
        metavar="DURATION",
        help="the mean time between false alarms, such as 7d (default: the bundle's)",
    )
    budget.add_argument(
        "--arl0", type=number(LEAST_ARL0, MOST_ARL0), metavar="STEPS", help="the same, in steps"
    )
    parser.add_argument(
        "--events",
        type=Path,
        metavar="E.csv",
        help="known events, as rows of start and end, to score the alarms against",
    )
    parser.add_argument(
        "--report", type=Path, metavar="R.html", help="also draw the replay in one HTML file"
    )
    add_all_argument(parser)
    add_history_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from calib.history.events import read_events
    from calib.history.files import find_files
    from calib.history.notes import Notes
    from calib.lines import Line, printed
    from calib.replay import match, plain_options, replay
    from calib.replay_summary import describe_left_out, describe_notes, describe_reading
    from calib.report import Account, write_report
    from calib.score import score
    from calib.tally import rank_streams
    from calib.verdict.of_replay import judge_replay
    from edged.messages import Message, encode

    def emit(said: list[Message]) -> None:
        for message in said:
            line = encode({"topic": f"edged/replay/{message.topic}", "payload": message.payload})
            sys.stdout.write(line.decode() + "\n")

    gateway, monitor = _choose_monitor(args)
    if args.report:
        files = [file.path for file in find_files(args.data, Notes())]
        check_writable(args.report, [*files, monitor.bundle, args.events, args.config])
    monitor, bundle, history, options = _load(args, monitor)
    settings = monitor.options(gateway, bundle)
    if not args.config:
        settings = plain_options(bundle, monitor.name, settings.rules)
    events = read_events(args.events, options) if args.events else None
    matched = match(history, bundle, learns=monitor.learns)
    trace = replay(matched, bundle, settings, emit, draws=bool(args.report))
    sys.stdout.flush()
    if monitor.false_alarm_every:
        bundle = replace(bundle, arl0=monitor.false_alarm_every / bundle.period_s)
    scored = None if events is None else score(trace, events)
    zone = ZoneInfo(options.timezone or monitor.timezone or "UTC")
    streams = rank_streams(trace, bundle, history.on_change)
    verdict = judge_replay(history, bundle, trace, streams, scored, zone)
    notes = [
        describe_reading(history, trace.times, bundle.period_s),
        *describe_notes(history),
        *describe_left_out(history.left_out),
        *map(Line, trace.learning),
    ]
    account = Account(verdict, notes, trace, streams, zone, scored)
    print(*printed(account.lines(), "add --all.", whole=args.all), sep="\n", file=sys.stderr)
    if args.report:
        title = f"Replay through {monitor.bundle.name}" if monitor.bundle else "Learning replay"
        write_report(args.report, title, account, "the same calib replay with --all")
        print(f"Wrote {args.report}.", file=sys.stderr)


def _choose_monitor(args: argparse.Namespace) -> tuple[str, "MonitorConfig"]:
    """Return the gateway's name and the monitor, as the options have changed it."""
    from edged.service.config import MonitorConfig, load_config

    path, budget = args.bundle, args.false_alarm_every or args.arl0
    if args.config:
        config = load_config(args.config)
        gateway, monitors = config.name, [*config.monitors]
        if args.monitor:
            monitors = [one for one in monitors if one.name == args.monitor]
        elif len(monitors) > 1 and path is not None:
            monitors = [one for one in monitors if one.bundle and one.bundle.name == path.name]
        if len(monitors) != 1:
            raise InputError(
                f"{args.config} has {len(config.monitors)} monitors; give --monitor with the name "
                "of one, or --bundle with the name of one monitor's file"
            )
    elif path or (args.learn and budget):
        name = re.sub(r"[^\w.-]", "_", (path or args.data[0]).stem) or "replay"
        gateway, monitors = "replay", [MonitorConfig.model_construct(name=name, sources=())]
    elif args.learn:
        raise InputError("--learn needs --false-alarm-every, such as 7d, or --bundle or --config")
    else:
        raise InputError("give --bundle, --config for its monitor, or --learn with a budget")
    given = {"bundle": path, "learn": args.learn, "false_alarm_every": args.false_alarm_every}
    return gateway, monitors[0].model_copy(update={k: v for k, v in given.items() if v})


def _load(
    args: argparse.Namespace, monitor: "MonitorConfig"
) -> tuple["MonitorConfig", "Bundle", "History", HistoryOptions]:
    """Read the bundle and the history. Either may decide how the other is to be taken."""
    from calib.history import read_history
    from calib.replay import read_for
    from edged.service.setup import Origin, bundle_of
    from edged.service.zone import local_zone

    def with_arl0(period_s: float) -> "MonitorConfig":
        budget = {"false_alarm_every": args.arl0 * period_s} if args.arl0 else {}
        return monitor.model_copy(update=budget)

    options = HistoryOptions.from_args(args)
    if monitor.bundle is None:
        options = replace(options, timezone=options.timezone or monitor.timezone)
        history = read_history(args.data, options, monitor.period)
        period_s = monitor.period or history.period_s
        monitor = with_arl0(period_s).model_copy(update={"period": period_s})
        zone = options.timezone or (local_zone() if args.config else "UTC")
        bundle = bundle_of(monitor, Origin(period_s, zone))
        return monitor, bundle, history, options
    if args.arl0:
        monitor = with_arl0(bundle_of(monitor).period_s)
    bundle = bundle_of(monitor)
    if not options.timezone and bundle.timezone != "UTC":
        # The bundle's cycles go by the site's hour, so local times must be read as `fit` read them.
        options = replace(options, timezone=bundle.timezone)
    return monitor, bundle, read_for(bundle, args.data, options), options
