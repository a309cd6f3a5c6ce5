"""Read history as people save it."""

from collections.abc import Sequence
from pathlib import Path

from calib.history.options import HistoryOptions
from calib.history.series import History, Series

__all__ = ["History", "HistoryOptions", "Series", "read_history"]


def read_history(
    paths: Sequence[str | Path], options: HistoryOptions, period_s: float | None = None
) -> History:
    """Read files and folders into one history. `period_s` gives times to files that have none."""
    # Imported late: building the command line needs the options, and must not need polars.
    from calib.history.reader import read_paths

    return read_paths([Path(path) for path in paths], options, period_s)
