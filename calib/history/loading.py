"""From a file to its tables. A text file has a new table wherever a header recurs."""

import re
from collections.abc import Iterator
from itertools import chain

import polars as pl

from calib.history.empty_lines import EmptyLines
from calib.history.files import File, opened, text_blocks
from calib.history.line_protocol import is_line_protocol, load_points
from calib.history.notes import Notes
from calib.history.numbers import Numbers
from calib.history.options import HistoryOptions
from calib.history.parquet import load_parquet
from calib.history.sniff import BLANKS, SNIFFED_LINES, Shape, clean_names, sniff, split_line
from calib.history.table import CELLS_AT_ONCE, Table, TableBuilder, require_room
from calib.history.vocabulary import time_rank
from edged.errors import InputError
from edged.recording import VERSION_COLUMN
from edged.units import counted

_CELLS_A_BYTE = 2
_PARSING_BYTES = 64
_ANNOTATION = re.compile(rb"^#(?:group|datatype|default)\b.*", re.MULTILINE)


def load_tables(file: File, options: HistoryOptions, notes: Notes) -> list[Table]:
    """Return the file's tables. One that has only a header has no rows and no columns."""
    with opened(file) as stream:
        if stream.peek(4).startswith(b"PAR1"):
            return load_parquet(stream, file, options)
        empty = EmptyLines()
        blocks = map(empty.without, text_blocks(stream, file.place, options.encoding, notes))
        head = b""
        while head.count(b"\n") <= SNIFFED_LINES and (block := next(blocks, None)) is not None:
            head += block
        lines = head.split(b"\n", SNIFFED_LINES)[:SNIFFED_LINES]
        if is_line_protocol(lines):
            return [load_points(chain([head], blocks), file, empty, notes)]
        shape = sniff([line.decode() for line in lines], file.place)
        if shape is None:
            return []
        start = sum(len(line) + 1 for line in lines[: shape.skipped_lines])
        text = _TextFile(file, shape, empty, options, notes)
        for block in chain([head[start:]], blocks):
            text.add(block)
        return text.finish()


class _TextFile:
    """Splits blocks of lines into cells, and hands them to the table that they belong to."""

    def __init__(
        self, file: File, shape: Shape, empty: EmptyLines, options: HistoryOptions, notes: Notes
    ) -> None:
        self._file, self._shape, self._options, self._notes = file, shape, options, notes
        self._separator, self._empty = shape.separator, empty
        self._cells = self._bytes = 0
        self._numbers = Numbers(file.place, options.decimal, commas_separate=shape.separator == ",")
        self._line = shape.skipped_lines + 1
        self._builders: list[TableBuilder] = []
        self._begin(shape.names)
        self._misfits = 0
        self._first_misfit = ""
        timed = max(shape.names, key=time_rank)
        self._anchor = timed if time_rank(timed) else next(filter(None, shape.names), "")
        if not shape.has_header or not any(map(str.isalpha, self._anchor)):
            self._anchor = ""

    def add(self, block: bytes) -> None:
        if self._separator == BLANKS:
            block = _single_spaced(block)
        elif b'"' in block and self._separator != "\t" and VERSION_COLUMN not in self._shape.names:
            block = block.replace(f'{self._separator} "'.encode(), f'{self._separator}"'.encode())
        if b"#" in block:
            block = _ANNOTATION.sub(b"", block)
        done = 0
        for start, end, names in self._headers_in(block):
            self._add_rows(block[done:start])
            self._line += 1
            self._begin(names)
            done = end + 1
        self._add_rows(block[done:])

    def finish(self) -> list[Table]:
        tables = [builder.finish() for builder in self._builders]
        if self._misfits > max(2, 0.02 * sum(table.rows for table in tables)):
            raise InputError(
                f"{self._first_misfit}, as in {counted(self._misfits, 'row')} in all. If numbers "
                "or names contain the separator, export again with quotes or with semicolons"
            )
        if self._misfits:
            text = f"left out {counted(self._misfits, 'row')} with too many or too few cells"
            self._notes.add(self._first_misfit.partition(": ")[0], text, kind="misfits")
        return tables

    def _begin(self, names: list[str]) -> None:
        table = Table(self._file, names, self._shape.has_header, [], 0, self._line, self._numbers)
        table.empty_lines = self._empty
        self._builders.append(TableBuilder(table, self._options.time_column))

    def _headers_in(self, block: bytes) -> Iterator[tuple[int, int, list[str]]]:
        if not self._anchor:
            return
        name, separator = re.escape(self._anchor), re.escape(self._separator)
        whole_cell = re.compile(rf'{name}(?<![\w/]{name})[ "]*(?:{separator}|\n|\Z)'.encode())
        end = 0
        while found := whole_cell.search(block, end):
            start = block.rfind(b"\n", 0, found.start()) + 1
            end = block.find(b"\n", found.start())
            end = len(block) if end < 0 else end
            cells = clean_names(split_line(block[start:end].decode(), self._separator))
            # In a long table, a row may be about a stream that is called `time`.
            if self._anchor in cells and not any(cell[:4].isdecimal() for cell in cells[:4]):
                written = [name for name in self._shape.names if name != "clock"]
                same = written in (cells, ["", *cells])
                yield start, end, self._shape.names if same else cells

    def _add_rows(self, block: bytes) -> None:
        if not block:
            return
        builder = self._builders[-1]
        width = len(builder.table.names)
        self._admit(block, builder.table)
        frame = self._split(block, width + 2)
        surplus = [column.str.strip_chars().fill_null("") != "" for column in frame[:, width:]]
        misfit = surplus[0] | surplus[1]
        if self._separator == BLANKS:
            # With no mark for an empty cell, there is no telling which one a short row lacks.
            misfit |= frame[:, width - 1].is_null() & frame[:, min(1, width - 1)].is_not_null()
        frame = frame[:, :width]
        if misfit.any():
            place = builder.table.place_of(builder.table.rows + misfit.arg_true()[0])
            self._first_misfit = self._first_misfit or (
                f"{place}: the row does not have the {width} cells that the table begins with"
            )
            self._misfits += int(misfit.sum())
        if self._ends_torn(block, width):
            self._notes.add(self._file.place, "left out the last line, which is cut short")
            misfit[-1] = True
        if misfit.any():
            frame = frame.select(pl.when(~misfit).then(pl.all()))
        builder.add(frame.get_columns())
        self._line += block.count(b"\n")

    def _admit(self, block: bytes, table: Table) -> None:
        cells = block.count(b"\n") * len(table.names)
        self._cells += cells
        self._bytes += len(block)
        # Short rows are filled up with gaps, so a small file could make a huge table.
        if self._cells > CELLS_AT_ONCE + _CELLS_A_BYTE * self._bytes:
            raise InputError(
                f"{self._file.place}: most lines have far fewer cells than the "
                f"{len(table.names):,} of the header; take out those that are no rows of the "
                "table, or export it as time,stream,value"
            )
        require_room(self._file, cells * _PARSING_BYTES)

    def _ends_torn(self, block: bytes, width: int) -> bool:
        if block.endswith(b"\n"):
            return False
        last = block.rpartition(b"\n")[2].decode()
        return bool(re.search(r"\d", last)) and len(split_line(last, self._separator)) < width

    def _split(self, block: bytes, width: int) -> pl.DataFrame:
        schema = {str(index): pl.String for index in range(width)}
        if block.count(b'"') % 2 == 0:
            try:
                return pl.read_csv(
                    block,
                    has_header=False,
                    separator=self._separator,
                    schema=schema,
                    truncate_ragged_lines=True,
                    missing_columns="insert",
                    extra_columns="ignore",
                )
            except pl.exceptions.PolarsError:
                pass
        # A stray quote must spoil no more than its own line.
        lines = block.decode().removesuffix("\n").split("\n")
        rows = [
            [cell or None for cell in (split_line(line, self._separator) + [""] * width)[:width]]
            for line in lines
        ]
        return pl.DataFrame(rows, schema, orient="row")


def _single_spaced(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
