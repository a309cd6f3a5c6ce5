"""Time and memory to read a large history, in each of its main shapes."""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

SHAPES = ("wide", "decimal-comma", "parquet", "long")


def write(path: Path, shape: str, streams: int, rows: int) -> None:
    import numpy as np
    import polars as pl

    random = np.random.default_rng(0)
    seconds = pl.Series("time", 1_767_225_600 + 10 * np.arange(rows))
    frame = pl.DataFrame(
        [pl.from_epoch(seconds).dt.to_string("%Y-%m-%dT%H:%M:%SZ")]
        + [pl.Series(f"plant/s{n}", random.normal(50, 5, rows).round(4)) for n in range(streams)]
    )
    if shape == "parquet":
        frame.write_parquet(path)
    elif shape == "long":
        frame.unpivot(index="time", variable_name="stream").sort("time").write_csv(path)
    else:
        comma = shape == "decimal-comma"
        frame.write_csv(path, separator=";" if comma else ",", decimal_comma=comma)


def read(path: Path, shape: str) -> None:
    began = time.perf_counter()
    from calib.history import HistoryOptions, read_history

    history = read_history([path], HistoryOptions())
    print(
        f"{shape:14} {history.readings:>11,} readings {path.stat().st_size / 1e6:6.0f} MB on disk "
        f"{time.perf_counter() - began:6.1f} s {time.process_time():6.1f} s of CPU "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:5.2f} GB at peak"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=100_000, help="a tenth of them for `long`")
    parser.add_argument("--shape", choices=SHAPES, action="append")
    parser.add_argument("--stage", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.stage:
        stage, path, shape = args.stage[0], Path(args.stage[1]), args.shape[-1]
        rows = args.rows // 10 if shape == "long" else args.rows
        return write(path, shape, args.streams, rows) if stage == "write" else read(path, shape)
    # Each stage has a process of its own, so that the peak of memory is the reader's alone.
    for shape in args.shape or SHAPES:
        with TemporaryDirectory() as folder:
            for stage in ("write", "read"):
                more = ["--shape", shape, "--stage", stage, f"{folder}/history"]
                subprocess.run([sys.executable, *sys.argv, *more], check=True)


if __name__ == "__main__":
    main()
