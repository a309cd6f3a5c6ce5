"""Make a bundle from the history of healthy sensors.

It learns the streams' names, the period and how each stream behaves, tests the budget on the
history, and says what the bundle can catch.
"""

import argparse
import shlex
import sys
from pathlib import Path

from calib.commands import options
from calib.history.options import HistoryOptions, add_history_arguments
from edged.command import argument
from edged.errors import InputError
from edged.units import parse_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("history", nargs="+", type=Path, metavar="HISTORY", help="files or folders")
    parser.add_argument(
        "--output", type=Path, required=True, metavar="BUNDLE", help="the file to write"
    )
    parser.add_argument(
        "--period",
        type=argument(parse_duration),
        metavar="DURATION",
        help="the time from one step to the next (default: as the history reports)",
    )
    parser.add_argument(
        "--skip",
        action="append",
        default=[],
        metavar="FROM..TO",
        help="a time that was not healthy, such as 2026-03-09T14:00..2026-03-10, which runs to the "
        "end of that day; either end may be left open; repeatable",
    )
    parser.add_argument(
        "--events", type=Path, metavar="E.csv", help="more times to skip, as rows of start and end"
    )
    parser.add_argument(
        "--report", type=Path, metavar="R.html", help="also draw the history in one HTML file"
    )
    options.add_all_argument(parser)
    options.add_seed_argument(parser)
    options.add_budget_arguments(parser)
    options.add_statistic_arguments(parser, default_local="adaptive")
    add_history_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from calib.calibrate import calibrate
    from calib.fitting.from_history import fit_history
    from calib.history import read_history
    from calib.history.events import read_events
    from calib.history.files import find_files
    from calib.history.notes import Notes
    from calib.lines import printed
    from calib.report import write_report
    from edged.bundle import save_bundle
    from edged.detect.calibration import Bundle

    inputs = [*(file.path for file in find_files(args.history, Notes())), args.events]
    options.check_writable(args.output, inputs)
    if args.report:
        options.check_writable(args.report, [*inputs, args.output])
    reading = HistoryOptions.from_args(args)
    local, global_choice = options.read_local(args), options.read_global(args)
    skips = [_read_range(text, reading) for text in args.skip]
    skips += read_events(args.events, reading) if args.events else []
    history = read_history(args.history, reading, args.period)
    period_s = args.period or history.period_s

    def simulate(size: int) -> Bundle:
        return calibrate(
            local,
            size,
            arl0,
            global_choice=global_choice,
            period_s=period_s,
            seed=args.seed,
            false_name_rate=args.false_name_rate,
        )

    zone = reading.timezone or "UTC"
    try:
        arl0 = options.read_arl0(args, period_s)
        bundle, account = fit_history(
            history, skips, period_s, zone, simulate, draws=bool(args.report)
        )
    except InputError:
        # There will be no summary, and the cause is often in how the files were read.
        for note in history.notes:
            print(note, file=sys.stderr)
        raise
    save_bundle(bundle, args.output)
    see_all = f"run: calib inspect {shlex.quote(str(args.output))} --all"
    summary = printed(account.lines(), see_all, whole=args.all)
    print(*summary, f"Wrote {args.output}.", sep="\n", file=sys.stderr)
    if args.report:
        see_all = f"calib inspect {shlex.quote(args.output.name)} --all"
        write_report(args.report, f"Fit of {args.output.name}", account, see_all)
        print(f"Wrote {args.report}.", file=sys.stderr)


def _read_range(text: str, reading: HistoryOptions) -> tuple[float, float]:
    from calib.history.times import parse_moment

    first, dots, last = (part.strip() for part in text.partition(".."))
    if not dots or not (first or last):
        raise InputError(f"--skip {text!r} is no range; write it like 2026-03-09T14:00..2026-03-10")
    start = parse_moment(first, reading) if first else -float("inf")
    end = parse_moment(last, reading, as_end=True) if last else float("inf")
    if end < start:
        raise InputError(f"--skip {text!r} ends before it begins; put the earlier time first")
    return start, end
