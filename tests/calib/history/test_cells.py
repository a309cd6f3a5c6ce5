import pytest

from calib.history import cells, files
from edged.ingest.formats.values import COMMON_WORDS
from edged.ingest.readings import LARGEST_VALUE
from tests.support.histories import noted, values


def column(*texts, separator=";"):
    rows = (f'{1773928800 + row}{separator}"{text}"\n' for row, text in enumerate(texts))
    return f"time{separator}a\n" + "".join(rows)


@pytest.mark.parametrize(
    ("texts", "meant"),
    [
        (["1,234.5", "1,234", "1,234,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "1.234.567"], [1234.5, 1234, 1234567]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1 234,5", "1\u202f234", "1’234,5"], [1234.5, 1234, 1234.5]),
        (["1,5e3", "2,5E-01"], [1500, 0.25]),
        (["−1.5", "(2.5)", "3.5-", " +4 ", "１２"], [-1.5, -2.5, -3.5, 4, 12]),
        (["12.8 °C", "-3 °C", "No data"], [12.8, -3, None]),
        (["12,5%", "7%"], [12.5, 7]),
        (["3.5 m3/h", "4 m3/h"], [3.5, 4]),
        (["1", "inf", "3.4e38", "#DIV/0!", "Bad Input"], [1, None, None, None, None]),
    ],
)
def test_spellings_of_numbers(read, texts, meant):
    history = read(column(*texts))
    assert values(history) == {"a": meant}
    assert history.notes == []


def test_words_and_the_largest_value_are_the_daemons(read):
    words = [word.decode() for word in COMMON_WORDS]
    assert values(read(column(*words)))["a"] == list(COMMON_WORDS.values())
    assert cells.LARGEST_VALUE == LARGEST_VALUE


def test_a_mark_that_may_separate_thousands_is_asked_for(read, refusal):
    text = column("998", "1,002")
    assert "--decimal" in refusal(text)
    assert "--decimal" in refusal(column("1,002", separator=","))
    assert values(read(text, decimal="point"))["a"] == [998, 1002]
    assert values(read(text, decimal="comma"))["a"] == [998, 1.002]


def test_three_decimals_throughout_are_decimals_and_say_so(read):
    history = read(column("20,125", "21,500"))
    assert values(history)["a"] == [20.125, 21.5]
    assert noted(history, "--decimal point")


def test_both_marks_in_one_file_leave_thousands_open(read, refusal):
    assert values(read(column("1.5", "2.5", "3,5")))["a"] == [1.5, 2.5, 3.5]
    assert "--decimal" in refusal(column("1.5", "2.5", "3,5", "1,234"))


def test_a_mark_that_shows_late_is_held_against_earlier_blocks(refusal, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 500)
    assert "--decimal" in refusal(column(*["1.234"] * 900, "1.234,5"))


def test_text_among_numbers_is_a_counted_gap(read):
    history = read(column("1.5", "about 2", "3.5"))
    assert values(history)["a"] == [1.5, None, 3.5]
    assert noted(history, "1 cell with no number read as gaps, first 'about 2'")
    assert noted(history, "line 3")


def test_scaled_units_are_refused(refusal):
    assert "several units (W, kW)" in refusal(column("900 W", "950 W", "1.2 kW", "1.3 kW"))


def test_each_stream_of_a_long_table_has_its_own_unit(read):
    text = "Series;Time;Value\n" + "".join(
        f"{name};{1773928800 + row};{row} {unit}\n"
        for row in range(3)
        for name, unit in (("a", "W"), ("b", "°C"))
    )
    assert values(read(text)) == {"a": [0, 1, 2], "b": [0, 1, 2]}


def test_a_sensor_that_begins_with_text_is_still_read(read, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 500)
    history = read(column(*["warming up"] * 600, *[f"{n},5" for n in range(700)]))
    assert values(history)["a"] == [None] * 600 + [n + 0.5 for n in range(700)]
