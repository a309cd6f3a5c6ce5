"""The version column, which sets a recording apart from any other long table."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from calib.history.vocabulary import plain
from edged.errors import InputError
from edged.recording import VERSION, VERSION_COLUMN

if TYPE_CHECKING:  # `calib record` runs for weeks, and has no use for polars
    from calib.history.table import Table


def without_version(table: "Table") -> "Table":
    """Refuse a recording that is too new. Of any other, return only the readings."""
    spelled = [plain(name) for name in table.names]
    if plain(VERSION_COLUMN) not in spelled:
        return table
    index = spelled.index(plain(VERSION_COLUMN))
    versions = table.values(index).numbers
    if len(newer := np.flatnonzero(np.isfinite(versions) & (versions > VERSION))):
        row = int(newer[0])
        raise InputError(
            f"{table.place_of(row)}: the recording has format version {versions[row]:g}, which is "
            f"newer than the version {VERSION} that this calib reads; upgrade edged"
        )
    names, columns = table.names.copy(), table.columns.copy()
    del names[index], columns[index]
    return replace(table, names=names, columns=columns) if names else table
