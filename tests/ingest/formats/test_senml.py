from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.decoding import NOW, Probe

SMALL = st.integers(-50, 50)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.fixed_dictionaries(
            {"n": st.sampled_from("ab"), "v": SMALL},
            optional={
                "bn": st.sampled_from(["", "x:", "y/"]),
                "bt": st.sampled_from([0, -5, 2**28, 1700000000]),
                "bv": SMALL,
                "t": SMALL,
            },
        ),
        min_size=1,
    )
)
def test_base_fields_hold_until_they_are_set_again(pack):
    expected = {}
    for place, record in enumerate(pack):

        def base(key, default, before=pack[: place + 1]):
            return [default, *(one[key] for one in before if key in one)][-1]

        time = base("bt", 0) + record.get("t", 0)
        time += NOW if time < 2**28 else 0
        expected[f"t/{base('bn', '')}{record['n']}", time] = base("bv", 0) + record["v"]
    found = Probe().timed(pack)
    assert {(name, time): value for name, value, time in found} == expected
    assert [time for *_, time in found] == sorted(time for _, time in expected)


def test_kinds_of_value():
    pack = [{"bn": "d:", "bs": 10}, {"n": "sum", "s": 5}, {"n": "text", "vs": "5"}, {"vb": True}]
    probe = Probe()
    assert probe(pack) == {"t/d:sum": 15, "t/d:": 1}
    assert probe.drops == []


def test_a_bad_record_costs_only_itself():
    pack = [{"bv": 1, "n": "a", "v": "x"}, 5, {"n": 5, "v": 1}, {"n": "b", "v": 1, "t": "soon"}]
    probe = Probe()
    assert probe.timed(pack) == [("t/b", 2, None)]
    assert probe.reasons == ["bad_name", "malformed", "not_a_number"]
