"""The version column, which sets a recording apart from any other long table."""

from dataclasses import replace

import numpy as np

from calib.history.table import Table
from calib.history.text import Text
from calib.history.vocabulary import plain
from edged.errors import InputError
from edged.ingest.names import canonical
from edged.kernels.arrays import Flags
from edged.recording import VERSION, VERSION_COLUMN


def without_version(table: Table) -> Table:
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
    if "stream" in spelled:
        stream = spelled.index("stream")
        columns[stream] = _names(table.text(stream), versions == VERSION)
    del names[index], columns[index]
    return replace(table, names=names, columns=columns) if names else table


def _names(written: Text, escaped: Flags) -> Text:
    """Return the names as the daemon has them, but for the apostrophe that may lead any name."""
    words, codes = written
    if escaped.any():
        codes = codes + escaped * np.uint32(len(words))
        words = words.clone().append(words.str.replace_all(r"([;\t\r\n])'", "${1}"))
    return written._replace(
        words=words.replace({one: canonical(one) for one in words}), codes=codes
    )
