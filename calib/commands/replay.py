"""Print what the daemon would publish for a history.

Standard output has one {"topic": ..., "payload": {...}} a line, under edged/replay/ and the name of
the bundle's file, or of the configuration's monitor. A summary goes to standard error. --timezone
defaults to the bundle's.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from calib.commands.options import check_writable
from calib.history.options import HistoryOptions, add_history_arguments
from edged.errors import InputError

if TYPE_CHECKING:
    from edged.detect.calibration import Bundle
    from edged.reporter import Options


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
    parser.add_argument(
        "--events",
        type=Path,
        metavar="E.csv",
        help="known events, as rows of start and end, to score the alarms against",
    )
    parser.add_argument(
        "--report", type=Path, metavar="R.html", help="also draw the replay in one HTML file"
    )
    add_history_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from calib.history.events import read_events
    from calib.history.files import find_files
    from calib.history.notes import Notes
    from calib.replay import match, read_for, replay
    from calib.replay_summary import describe_replay, describe_score
    from calib.report import write_report
    from calib.score import score
    from edged.messages import Message, encode

    def emit(said: list[Message]) -> None:
        for message in said:
            line = encode({"topic": f"edged/replay/{message.topic}", "payload": message.payload})
            sys.stdout.write(line.decode() + "\n")

    path, bundle, settings = _choose_monitor(args.bundle, args.config)
    if args.report:
        files = [file.path for file in find_files(args.data, Notes())]
        check_writable(args.report, [*files, path, args.events, args.config])
    options = HistoryOptions.from_args(args)
    if not options.timezone and bundle.conditioning and bundle.conditioning.timezone != "UTC":
        # The bundle's cycles go by the site's hour, so local times must be read as `fit` read them.
        options = replace(options, timezone=bundle.conditioning.timezone)
    events = read_events(args.events, options) if args.events else None
    history = read_for(bundle, args.data, options)
    trace = replay(match(history, bundle), bundle, settings, emit)
    sys.stdout.flush()
    scored = None if events is None else score(trace, events)
    summary = [*describe_replay(history, bundle, trace)]
    if scored:
        summary += describe_score(scored, bundle)
    print(*summary, sep="\n", file=sys.stderr)
    if args.report:
        write_report(
            args.report,
            title=f"Replay through {path.name}",
            trace=trace,
            summary=summary,
            score=scored,
            left_out=history.left_out,
            timezone=options.timezone,
        )
        print(f"Wrote {args.report}.", file=sys.stderr)


def _choose_monitor(
    path: Path | None, config_path: Path | None
) -> tuple[Path, "Bundle", "Options"]:
    from calib.replay import plain_options
    from edged.bundle import load_bundle
    from edged.service.config import load_config

    if config_path is None:
        if path is None:
            raise InputError("give --bundle, or --config for the bundle of its monitor")
        bundle = load_bundle(path)
        return path, bundle, plain_options(bundle, re.sub(r"[^\w.-]", "_", path.stem))
    config = load_config(config_path)
    monitors = list(config.monitors)
    if len(monitors) > 1 and path is not None:
        monitors = [one for one in monitors if one.bundle.name == path.name]
    if len(monitors) != 1:
        raise InputError(
            f"{config_path} has {len(config.monitors)} monitors; give one that has just one, or "
            "--bundle with the name of one monitor's file"
        )
    path = path or monitors[0].bundle
    bundle = load_bundle(path)
    return path, bundle, monitors[0].options(config.name, bundle)
