import json
import tracemalloc

import msgpack
import pytest

from tests.support import sparkplug as spb
from tests.support.decoding import Probe


def test_the_first_source_that_matches_reads_a_message():
    probe = Probe(
        {"topic": "a/first", "strip_prefix": "a/f"},
        {"topic": "a/#", "strip_prefix": "a/"},
        {"topic": "a/last", "strip_prefix": "a/l"},
        {"topic": "b"},
    )
    assert probe.decoder.filters == ["a/#", "b"]
    assert probe("1", "a/first") == {"irst": 1}
    assert probe("1", "a/last") == {"last": 1}
    assert probe("1", "b") == {"b": 1}


@pytest.mark.parametrize(
    "topic", ["other", "edged/gw/plant/stat", "edged/gw/status", "edged/gw/fleet", "edged/gw/check"]
)
def test_foreign_and_own_topics_give_nothing_and_are_not_counted(topic):
    probe = Probe({"topic": "edged/#"})
    assert probe({"g": 1.5}, topic) == {}
    assert probe.drops == []


def test_a_prefix_never_strips_a_name_to_nothing():
    probe = Probe(strip_prefix="plant")
    assert probe("1", "plant") == {"plant": 1}
    assert probe("1", "other/plant") == {"other/plant": 1}


def test_patterns_choose_streams_in_every_format_and_count_nothing():
    probe = Probe(strip_prefix="p/", include=["a*", "tag[?]"], exclude=["*/raw"])
    assert probe({"x": 1, "y": {"raw": None}}, "p/a") == {"a/x": 1}
    assert probe("m x=1,raw=2", "p/a") == {"a/m/x": 1}
    assert probe("1", "p/tag[3]") == {"tag[3]": 1}
    for payload in ("1", "junk", {"value": 1.5}):
        assert probe(payload, "p/b") == {}
        assert probe.drops == []


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


@pytest.mark.parametrize("write", [json.dumps, msgpack.packb])
@pytest.mark.parametrize(
    ("fits", "too_much", "reason"),
    [
        (nested(4), nested(5), "too_deep"),
        (list(range(10)), list(range(11)), "too_many_values"),
        ([[1] * 4] * 2, [[1] * 6] * 2, "too_many_values"),
        ({"a": 1, "b": "x" * 180}, {"a": 1, "b": "x" * 200}, "too_large"),
    ],
)
def test_limits_from_both_sides(write, fits, too_much, reason):
    probe = Probe(limits={"max_payload_bytes": 200, "max_depth": 4, "max_values": 10})
    assert probe(write(fits))
    assert probe.drops == []
    assert probe(write(too_much)) == {}
    assert probe.reasons == [reason]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"1" * 2_000_000, "too_large"),
        (b"1" * 1_000_000, "not_finite"),
        (b"[" * 15_000, "too_deep"),
        (b"[nan," + b"[" * 15_000, "too_deep"),
        (b"[" * 1_000_000, "too_many_values"),
        (b"\x91" * 1_000_000, "too_deep"),
        (b"\xdd\xff\xff\xff\xff", "malformed"),
        (b"m a=1\n" * 100_000, "too_many_values"),
        (b'{"' + b'\\"nan' * 200_000, "malformed"),
        (b"m a=" + b"\x1c" * 1_000_000, "not_a_number"),
    ],
    ids=lambda value: repr(value[:8]),
)
def test_monsters_are_refused_by_the_default_limits(payload, reason):
    probe = Probe()
    assert probe(payload) == {}
    assert probe.reasons == [reason]


def test_overlong_names_are_counted():
    probe = Probe()
    assert probe({"k" * 2000: {"a": 1}, "b": 2}) == {"t/b": 2}
    assert probe.reasons == ["bad_name"]
    assert probe("1", "t" * 2000) == {}
    assert probe.reasons == ["bad_name"]


LONG = "x" * 900
FLOODS = {
    "topics": lambda n: ("1", f"{LONG}/{n}"),
    "foreign topics": lambda n: ("1", f"${LONG * 10}/{n}"),
    "keys": lambda n: ({f"{LONG}{n}": 1, "b": 2}, "t"),
    "labels": lambda n: ({str(n): LONG * 10}, "t"),
    "series": lambda n: (f"m,id={LONG}{n} a=1", "t"),
    "births": lambda n: (
        spb.payload(spb.metric(name=f"{LONG}{n}", alias=n, datatype=spb.DOUBLE, double=1.0)),
        f"spBv1.0/g/DBIRTH/n/{n}",
    ),
    "metrics": lambda n: (
        spb.payload(spb.metric(name=f"{LONG}{n}", double=1.0)),
        "spBv1.0/g/NDATA/n",
    ),
    "nodes": lambda n: (spb.payload(), f"spBv1.0/g/NDATA/{LONG}{n}"),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_memory_is_bounded_when_names_never_repeat(flood, monkeypatch):
    monkeypatch.setattr("edged.ingest.formats.channel._SPARE_BYTES", 200_000)
    monkeypatch.setattr("edged.ingest.formats.sparkplug_nodes._SPARE_ENTRIES", 1000)
    probe = Probe(streams=10)
    probe(*FLOODS[flood](0))
    tracemalloc.start()
    try:
        for count in range(1500):
            probe(*FLOODS[flood](count))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 700_000
    assert probe({"a": 1}) == {"t/a": 1}
