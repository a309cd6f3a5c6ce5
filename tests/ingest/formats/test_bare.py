import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.decoding import Probe


@pytest.mark.parametrize("form", ["auto", "number"])
@pytest.mark.parametrize(
    ("payload", "value"),
    [
        (b"-4.5e1", -45),
        (b" +7\r\n", 7),
        (b"007", 7),
        (b".5", 0.5),
        (b"21.5\0", 21.5),
        (b"\xef\xbb\xbf21.5", 21.5),
        (b'"21.5"', 21.5),
        (b"0." + b"5" * 100, 5 / 9),
        (b"18446744073709551615", 2.0**64),
        (b"ON", 1),
        (b"oFF\n", 0),
        (b"True", 1),
        (b"closed", 0),
    ],
)
def test_spellings(form, payload, value):
    probe = Probe(format=form)
    assert probe.timed(payload) == [("t", value, None)]
    assert probe.drops == []


@pytest.mark.parametrize("form", ["auto", "number"])
@pytest.mark.parametrize(
    ("reason", "payloads"),
    [
        ("not_finite", [b"nan", b"-inf", b"Infinity", b"1e999"]),
        ("out_of_range", [b"1e20", b"-3.4e38", b"1e308"]),
        ("no_value", [b"", b" ", b"\0", b"None", b"null", b"unavailable"]),
        ("not_a_number", [b"online", b"1_000", b"21,5", b"0x10", b"1 2", b"5 kg", "٣".encode()]),
        ("invalid_utf8", [b"\xff\xfe", b"21.5\xb0"]),
    ],
)
def test_refusals(form, reason, payloads):
    probe = Probe(format=form)
    for payload in payloads:
        assert probe(payload) == {}
        assert probe.reasons == [reason], payload


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.text("0123456789.eE+-_ nafiNON", min_size=1, max_size=6) | st.floats().map(repr))
def test_the_short_cut_agrees_with_the_long_way(text):
    quick, slow = Probe(format="number"), Probe(format="number")
    assert quick(text) == slow(text + "\0")
    assert quick.drops == slow.drops
