"""However a history is saved, it reads as the clean file does."""

import bz2
import csv
import gzip
import io
import lzma
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from calib.history import files
from edged.errors import InputError
from tests.support.histories import readings

BERLIN = ZoneInfo("Europe/Berlin")
TIME_SPELLINGS = [
    *(
        lambda t, form=form: t.strftime(form)
        for form in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S.000",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
            "%a %b %d %H:%M:%S %Y",
            "%Y%m%d%H%M%S",
            "%Y%m%dT%H%M%SZ",
        )
    ),
    lambda t: t.astimezone(BERLIN).isoformat(),
    lambda t: f"{t.timestamp():.0f}",
    lambda t: f"{t.timestamp():.0f}000",
    lambda t: f"{t.timestamp():.0f}000000000",
]
GAPS = ["", "NaN", "null", "n/a", "unavailable", "#N/A", "-"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
PACKERS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress]


def make_plant(pick):
    start = datetime(2026, pick.choice([1, 5, 7, 12]), 14, 22, tzinfo=UTC)
    moments = [start + timedelta(seconds=1807 * row) for row in range(pick.randint(20, 260))]

    def column(draw):
        return [None if pick.random() < 0.1 else draw() for _ in moments]

    return moments, {
        "Kühler temp": column(lambda: round(pick.gauss(0, 20), 2)),
        "flow, main": column(lambda: round(pick.uniform(900, 30000), 1)),
        "pump": column(lambda: float(pick.random() < 0.5)),
    }


def spell(pick, moments, columns):
    spell_time, gap = pick.choice(TIME_SPELLINGS), pick.choice(GAPS)
    marks = str.maketrans(",.", pick.choice([",.", ".,", "\u00a0,", "'."]))
    grouping = pick.choice(["", "", ","])
    switch = pick.choice([("0", "1"), ("off", "on"), ("FALSE", "TRUE")])

    def cell(name, value):
        if value is None:
            return gap
        return switch[int(value)] if name == "pump" else f"{value:{grouping}}".translate(marks)

    if pick.random() < 0.5:
        header = [pick.choice(["time", "Timestamp", "Datum/Uhrzeit"]), *columns]
        rows = [
            [spell_time(moment), *(cell(name, column[row]) for name, column in columns.items())]
            for row, moment in enumerate(moments)
        ]
    else:
        header = pick.choice([["time", "stream", "value"], ["DateTime", "TagName", "Value"]])
        rows = [
            [spell_time(moment), name, cell(name, column[row])]
            for row, moment in enumerate(moments)
            for name, column in columns.items()
        ]
    rows += pick.sample(rows, pick.choice([0, 2]))
    pick.choice([list, list.reverse, pick.shuffle])(rows)
    order = pick.choice([slice(None), slice(None, None, -1)])
    table = [row[order] for row in (header, *rows)]
    for _ in range(pick.choice([0, 3])):
        table.insert(pick.randint(1, len(table)), pick.choice([[], [""] * len(header)]))
    title = pick.choice([[], [["Boiler house"], []], [["Site", "North"], ["Rows", "99"], []]])

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick.choice(",;\t|"),
        lineterminator=pick.choice(["\n", "\r\n", "\r"]),
        quoting=pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*title, *table])
    return pick.choice(PACKERS)(text.getvalue().encode(pick.choice(ENCODINGS)))


@pytest.mark.parametrize("seed", range(100))
def test_every_spelling_gives_the_same_readings(read, monkeypatch, seed):
    pick = random.Random(seed)
    monkeypatch.setattr(files, "BLOCK_BYTES", pick.choice([2001, 1 << 20]))
    moments, columns = make_plant(pick)

    history = read(spell(pick, moments, columns))

    assert readings(history) == {
        name: [(t.timestamp(), v) for t, v in zip(moments, column, strict=True) if v is not None]
        for name, column in columns.items()
    }
    assert history.left_out == {}


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, seed):
    pick = random.Random(seed)
    data = bytearray(spell(pick, *make_plant(pick))[: pick.choice([40, 150, 600, 5000])])
    for _ in range(pick.randint(0, 6)):
        start = pick.randrange(len(data) + 1)
        junk = pick.choice([b"", b'"', b"\n", b",", b";", b"\xff", b"9" * 30, b"time", b"\0", b" "])
        data[start : start + pick.choice([0, 1, 9])] = junk
    try:
        history = read(bytes(data))
    except InputError as error:
        assert "history.csv" in str(error)
    else:
        for times, values in history.streams.values():
            assert len(times) == len(values) > 0
            assert (np.diff(times) > 0).all()
            assert not np.isinf(values).any()
