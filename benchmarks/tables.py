"""Markdown tables, printed row by row as they are measured."""

import argparse
from collections.abc import Callable, Iterable, Iterator

Rows = Iterator[tuple[object, ...]]
Figure = tuple[str, str]
"""What was measured, and the result."""


def figures(rows: Iterable[Figure]) -> Rows:
    yield "What", "Measured"
    yield from rows


def print_table(rows: Iterable[tuple[object, ...]]) -> None:
    """The first row is the header."""
    for index, row in enumerate(rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
        if index == 0:
            print("| --- " * len(row) + "|")
    print()


def print_chosen(description: str | None, *tables: Callable[[], Rows]) -> None:
    """Print the tables that the command line names, or all of them."""
    known = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("table", nargs="?", choices=known, help="default: all")
    chosen = parser.parse_args().table
    for name in [chosen] if chosen else known:
        print_table(known[name]())
