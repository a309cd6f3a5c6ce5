import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.decoding import NOW, Probe

WORDS = st.text('ab ,="\\é', min_size=1, max_size=4)
VALUES = (
    st.floats(-1e19, 1e19) | st.integers(-(2**63), 2**63) | st.booleans() | st.text('a ,="\\\n')
)


def escaped(text, special=" ,="):
    return re.sub(rf"([{special}\\])", r"\\\1", text)


def spelled(value):
    if isinstance(value, str):
        return '"' + escaped(value, '"') + '"'
    return f"{value}i" if type(value) is int else str(value)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    WORDS,
    st.dictionaries(WORDS, WORDS),
    st.dictionaries(WORDS.map("{}x".format), VALUES, min_size=1),
)
def test_what_is_written_is_read_back(measurement, tags, fields):
    pairs = [f"{escaped(key)}={escaped(value)}" for key, value in tags.items()]
    series = ",".join([escaped(measurement, " ,"), *pairs])
    values = ",".join(f"{escaped(key)}={spelled(value)}" for key, value in fields.items())
    stem = "/".join(["t", measurement, *(value for _, value in sorted(tags.items()))])
    probe = Probe()
    assert probe.timed(f"{series} {values} 1773062405000000000") == [
        (f"{stem}/{key}", float(value), NOW)
        for key, value in fields.items()
        if not isinstance(value, str)
    ]
    assert probe.drops == []


def test_a_batch_with_comments_and_windows_line_ends():
    text = "# flows\r\nm a=2u,b=F 1773062406000\r\n\r\nm a=1 1773062405\r\nn c=t\r\n"
    assert Probe().timed(text) == [
        ("t/m/a", 1, NOW),
        ("t/m/a", 2, NOW + 1),
        ("t/m/b", 0, NOW + 1),
        ("t/n/c", 1, None),
    ]


@pytest.mark.parametrize(
    ("line", "reasons"),
    [
        (b"no fields here", ["malformed"]),
        (b'm x="never closed', ["malformed"]),
        (b"m x=1 yesterday", ["malformed"]),
        (b"m x=1,", ["malformed"]),
        (b"m x=1,y= 12", ["malformed"]),
        (b"m,tag x=1", ["malformed"]),
        (b"m x=1_0", ["not_a_number"]),
        (b"m x=i", ["no_value"]),
        (b"m x=NaN", ["not_finite"]),
        (b"m x=1e30", ["out_of_range"]),
        (b"m \xff=1", ["bad_name", "invalid_utf8"]),
    ],
)
def test_a_bad_line_costs_only_itself(line, reasons):
    probe = Probe()
    assert probe(b"m a=1\n%b\nm b=2" % line) == {"t/m/a": 1, "t/m/b": 2}
    assert probe.reasons == reasons
