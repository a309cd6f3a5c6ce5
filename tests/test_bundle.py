"""The bundle's file: what is saved comes back, and any other file gets a clear error."""

import dataclasses
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edged import Monitor, load_bundle
from edged.bundle import VERSION, save_bundle
from edged.detect.global_statistics import GLOBAL_KINDS
from edged.errors import InputError
from edged.files import seal, unseal
from tests.support.bundles import QUIET_LIMIT, quick_bundle
from tests.support.faults import events, healthy, named

SAMPLE = Path(__file__).parent / "fixtures" / "simulated-v1.msgpack"
fuzz = settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.msgpack"


def with_fault(size):
    values = healthy(120, size)
    values[60:, -1] += 3
    values[::5, 0] = np.nan
    return values


def content():
    return unseal("bundle", VERSION, SAMPLE.read_bytes())


def refusal(path, data):
    path.write_bytes(data)
    with pytest.raises(InputError) as raised:
        load_bundle(path)
    assert str(raised.value).startswith(f"{path}: ")
    return str(raised.value)


@pytest.mark.parametrize("local", QUIET_LIMIT)
def test_a_loaded_bundle_is_the_one_that_was_saved(path, local):
    saved = quick_bundle(["a/b", "Kühler", "c"], local, period_s=0.5, made={"by": "a test"})
    save_bundle(saved, path)
    loaded = load_bundle(str(path))
    assert (loaded.streams, loaded.period_s, loaded.made) == (saved.streams, 0.5, saved.made)
    assert events(loaded, with_fault(3)) == events(saved, with_fault(3)) != []
    assert list(path.parent.iterdir()) == [path]


def test_a_bundle_of_version_1_still_gives_its_alarms():
    bundle = load_bundle(SAMPLE)
    assert (bundle.size, bundle.streams, bundle.arl0, bundle.period_s) == (4, None, 1e5, 1)
    [(step, event)] = events(bundle, with_fault(4))
    assert 60 <= step < 70
    assert named(event) == [3]


def test_the_fingerprint_follows_the_calibration_and_not_the_notes():
    plain = quick_bundle().fingerprint
    assert quick_bundle(made={"note": 1}).fingerprint == plain
    assert quick_bundle(h=121).fingerprint != plain


def test_a_failed_save_says_why_and_leaves_the_old_file(path):
    with pytest.raises(InputError, match="cannot write the bundle: No such file"):
        save_bundle(quick_bundle(), path / "below")
    path.write_bytes(b"old")
    with pytest.raises(TypeError):
        save_bundle(dataclasses.replace(quick_bundle(), made={"not plain": object()}), path)
    assert path.read_bytes() == b"old"


def test_a_missing_file_and_a_folder_are_value_errors(path):
    for place in (path, path.parent):
        with pytest.raises(ValueError, match="cannot read the bundle"):
            load_bundle(place)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"time,a,b\n0,1,2\n", "not an edged bundle"),
        (b"\x80\x04\x95 a pickle", "not an edged bundle"),
        (msgpack.packb({"version": 1, "h": 20}), "not an edged bundle"),
        (seal("checkpoint", 1, {}), "not an edged bundle"),
        (seal("bundle", VERSION + 1, {}), "newer"),
        (seal("bundle", VERSION, {}), "damaged"),
    ],
)
def test_a_file_of_another_kind_is_told_as_such(path, data, cause):
    assert cause in refusal(path, data)


@pytest.mark.parametrize("part", ["local", "global"])
def test_a_statistic_from_a_later_edged_asks_for_an_upgrade(path, part):
    changed = content()
    changed[part]["kind"] = "future"
    assert "upgrade edged" in refusal(path, seal("bundle", VERSION, changed))


def test_every_truncation_is_refused(path):
    whole = SAMPLE.read_bytes()
    for size in range(1, len(whole), 37):
        assert ("truncated" if size > 21 else "not an edged") in refusal(path, whole[:size])


def test_no_flipped_bit_goes_into_the_calibration(path):
    whole, fingerprint = SAMPLE.read_bytes(), load_bundle(SAMPLE).fingerprint
    for bit in [*range(8 * 120), *range(8 * 120, 8 * len(whole), 101)]:
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        with suppress(InputError):
            assert load_bundle(path).fingerprint == fingerprint


@fuzz
@given(st.integers(0, 130), st.binary(max_size=60))
def test_junk_after_any_part_of_the_header_is_refused(path, kept, junk):
    refusal(path, SAMPLE.read_bytes()[:kept] + junk)


def places():
    for key, value in content().items():
        yield (key,)
        yield from ((key, inner) for inner in (value if isinstance(value, dict) else ()))


JUNK = [
    *(None, True, "", "x", b"x", [], [1], ["a"] * 4, {}, {"kind": 1}, *GLOBAL_KINDS),
    *(-1, 0, 1, 2, 2**63, 1e-320, 0.5, 1e308, np.nan, np.inf),
    *(np.zeros(shape) for shape in ((), 0, 1, 4, (6, 0), (6, 1), (1, 1, 1))),
    *(np.full(shape, x) for shape in (4, (6, 2)) for x in (-1, 7, True, np.nan, np.inf, 1e300)),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("place", list(places()), ids=".".join)
def test_wrong_contents_under_a_good_checksum_are_refused_or_harmless(path, place):
    for junk in JUNK:
        changed = content()
        holder = changed[place[0]] if place[1:] else changed
        holder[place[-1]] = junk
        path.write_bytes(seal("bundle", VERSION, changed))
        try:
            bundle = load_bundle(path)
        except InputError:
            continue
        results = map(Monitor(bundle).step, with_fault(bundle.size)[55:75])
        assert all(np.isfinite(result.g) for result in results), junk
